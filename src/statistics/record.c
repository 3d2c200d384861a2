/*
 * record.c
 *		The statistics of one column or expression, and their stored form.
 *
 *	record	SkvRecordHeader, an int16 for each source, the slots, the row types, the sample
 *	slot	SkvSlotHeader, a float4 for each number, the values
 *	value	uint8 witnesses, uint8 needed, their uint64 row ids, uint32 length, the bytes
 *
 * Nothing is aligned.  A value's bytes are those of a field; see pack/datum.h.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "access/transam.h"
#include "access/xlog.h"
#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "utils/array.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "base/compare.h"
#include "pack/datum.h"
#include "statistics/record.h"

#define RECORD_VERSION 1
#define VERSION_WITH_ROW_TYPES 2
#define VERSION_WITH_SAMPLE 3
#define SERVER_VERSION PG_MAJORVERSION_NUM

StaticAssertDecl(sizeof(SkvRecordHeader) == 40, "the header of statistics is stored");
StaticAssertDecl(sizeof(SkvSlotHeader) == 24, "the header of a slot is stored");

SkvStatistic *
skv_statistic_create(void)
{
	SkvStatistic *statistic = palloc0(sizeof(SkvStatistic));

	statistic->header.version = RECORD_VERSION;
	statistic->header.server_version = SERVER_VERSION;
	statistic->header.system_id = GetSystemIdentifier();
	return statistic;
}

bool
skv_statistic_is_native(const SkvStatistic *statistic)
{
	return statistic->header.server_version == SERVER_VERSION &&
		   statistic->header.system_id == GetSystemIdentifier();
}

bool
skv_type_has_own_statistics(Oid type)
{
	HeapTuple row = SearchSysCache1(TYPEOID, ObjectIdGetDatum(type));
	bool own;

	if (!HeapTupleIsValid(row))
		return false;
	own = ((Form_pg_type) GETSTRUCT(row))->typanalyze >= FirstNormalObjectId;
	ReleaseSysCache(row);
	return own;
}

static void
put(StringInfo out, const void *data, size_t len)
{
	if (len > 0)
		appendBinaryStringInfo(out, data, (int) len);
}

SkvBytes
skv_statistic_encode(const SkvStatistic *statistic)
{
	SkvRecordHeader header = statistic->header;
	StringInfoData out;

	header.row_types_len = (uint32) statistic->row_types.len;
	header.version = header.row_types_len > 0 ? VERSION_WITH_ROW_TYPES : RECORD_VERSION;
	if (statistic->whole)
		header.version = VERSION_WITH_SAMPLE;
	initStringInfo(&out);
	put(&out, &header, sizeof(SkvRecordHeader));
	put(&out, statistic->sources, statistic->header.nsources * sizeof(int16));
	for (int i = 0; i < statistic->header.nslots; i++)
	{
		const SkvStatisticSlot *slot = &statistic->slots[i];

		put(&out, &slot->header, sizeof(SkvSlotHeader));
		put(&out, slot->numbers, slot->header.nnumbers * sizeof(float4));
		for (uint32 j = 0; j < slot->header.nvalues; j++)
		{
			const SkvWitnessed *value = &slot->values[j];
			uint32 len = (uint32) value->value.len;

			put(&out, &value->nwitnesses, sizeof(uint8));
			put(&out, &value->needed, sizeof(uint8));
			put(&out, value->witnesses, value->nwitnesses * sizeof(uint64));
			put(&out, &len, sizeof(len));
			put(&out, value->value.data, len);
		}
	}
	put(&out, statistic->row_types.data, statistic->row_types.len);
	put(&out, statistic->sampled.data, statistic->sampled.len);
	return skv_bytes(out.data, out.len);
}

static void
require(bool sound)
{
	if (!sound)
		ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
						errmsg("sealed statistics of a securekv table are damaged"),
						errhint("Run ANALYZE on the table.")));
}

/* Cuts bytes from the front of `rest`. */
static SkvBytes
take(SkvBytes *rest, size_t len)
{
	SkvBytes front = skv_bytes(rest->data, len);

	require(len <= rest->len);
	*rest = skv_bytes(rest->data + len, rest->len - len);
	return front;
}

static void
take_into(SkvBytes *rest, void *out, size_t len)
{
	memcpy(out, take(rest, len).data, len);
}

static void
decode_slot(SkvBytes *rest, SkvStatisticSlot *slot)
{
	take_into(rest, &slot->header, sizeof(SkvSlotHeader));
	require(slot->header.nnumbers <= rest->len && slot->header.nvalues <= rest->len);
	slot->numbers = palloc(slot->header.nnumbers * sizeof(float4));
	take_into(rest, slot->numbers, slot->header.nnumbers * sizeof(float4));
	slot->values = palloc(slot->header.nvalues * sizeof(SkvWitnessed));
	for (uint32 i = 0; i < slot->header.nvalues; i++)
	{
		SkvWitnessed *value = &slot->values[i];
		uint32 len;

		take_into(rest, &value->nwitnesses, sizeof(uint8));
		take_into(rest, &value->needed, sizeof(uint8));
		require(value->nwitnesses <= SKV_MAX_WITNESSES && value->needed > 0);
		take_into(rest, value->witnesses, value->nwitnesses * sizeof(uint64));
		take_into(rest, &len, sizeof(len));
		value->value = take(rest, len);
	}
}

SkvStatistic *
skv_statistic_decode(SkvBytes bytes)
{
	SkvStatistic *statistic = palloc0(sizeof(SkvStatistic));
	SkvRecordHeader *header = &statistic->header;

	take_into(&bytes, header, sizeof(SkvRecordHeader));
	if (header->version < RECORD_VERSION || header->version > VERSION_WITH_SAMPLE)
		return NULL;
	require(header->nsources <= SKV_MAX_SOURCES && header->nslots <= STATISTIC_NUM_SLOTS);
	take_into(&bytes, statistic->sources, header->nsources * sizeof(int16));
	for (int i = 0; i < header->nslots; i++)
		decode_slot(&bytes, &statistic->slots[i]);
	statistic->row_types = take(&bytes, header->row_types_len);
	statistic->whole = header->version == VERSION_WITH_SAMPLE;
	statistic->sampled = bytes;
	require(statistic->whole ? bytes.len > 0 && bytes.len % sizeof(uint64) == 0 : bytes.len == 0);
	return statistic;
}

/* Whether a slot's first numbers are the frequencies of its values. */
static bool
has_frequencies(const SkvStatisticSlot *slot)
{
	return slot->header.kind == STATISTIC_KIND_MCV || slot->header.kind == STATISTIC_KIND_MCELEM;
}

/*
 * A histogram that loses the bounds of deleted rows is still one of the rows
 * that remain.  The rows of a lost common value count among the other values.
 */
static bool
drop_from_slot(SkvStatisticSlot *slot)
{
	SkvSlotHeader *header = &slot->header;
	bool paired = has_frequencies(slot);
	uint32 kept = 0;

	require(!paired || header->nnumbers >= header->nvalues);
	for (uint32 i = 0; i < header->nvalues; i++)
	{
		if (slot->values[i].nwitnesses < slot->values[i].needed)
			continue;
		if (paired)
			slot->numbers[kept] = slot->numbers[i];
		slot->values[kept++] = slot->values[i];
	}
	if (kept == header->nvalues)
		return false;
	if (paired)
	{
		memmove(slot->numbers + kept, slot->numbers + header->nvalues,
				(header->nnumbers - header->nvalues) * sizeof(float4));
		header->nnumbers -= header->nvalues - kept;
	}
	header->nvalues = kept;
	return true;
}

bool
skv_statistic_drop_unwitnessed(SkvStatistic *statistic)
{
	bool dropped = false;

	if (statistic->whole)
	{
		if (statistic->sampled.len > 0)
			return false;
		statistic->whole = false;
		statistic->header.nslots = 0;
		return true;
	}
	for (int i = 0; i < statistic->header.nslots; i++)
		dropped |= drop_from_slot(&statistic->slots[i]);
	return dropped;
}

static bool
forget_sample(SkvStatistic *statistic, const uint64 *row_ids, size_t count)
{
	for (SkvBytes rest = statistic->sampled; rest.len > 0 && count > 0;)
	{
		uint64 row_id;

		take_into(&rest, &row_id, sizeof(row_id));
		if (bsearch(&row_id, row_ids, count, sizeof(uint64), skv_compare_uint64))
		{
			statistic->sampled.len = 0;
			return true;
		}
	}
	return false;
}

bool
skv_statistic_forget(SkvStatistic *statistic, const uint64 *row_ids, size_t count)
{
	bool struck = forget_sample(statistic, row_ids, count);

	for (int i = 0; i < statistic->header.nslots && count > 0; i++)
		for (uint32 j = 0; j < statistic->slots[i].header.nvalues; j++)
		{
			SkvWitnessed *value = &statistic->slots[i].values[j];
			uint8 kept = 0;

			for (int k = 0; k < value->nwitnesses; k++)
				if (!bsearch(&value->witnesses[k], row_ids, count, sizeof(uint64),
							 skv_compare_uint64))
					value->witnesses[kept++] = value->witnesses[k];
			struck |= kept < value->nwitnesses;
			value->nwitnesses = kept;
		}
	return struck;
}

/* The planner does not expect lists that ANALYZE would not have stored. */
static bool
is_usable(const SkvStatisticSlot *slot)
{
	if (slot->header.kind == STATISTIC_KIND_HISTOGRAM ||
		slot->header.kind == STATISTIC_KIND_BOUNDS_HISTOGRAM)
		return slot->header.nvalues >= 2;
	return slot->header.nvalues > 0 || !has_frequencies(slot);
}

static Datum
array_of_numbers(const SkvStatisticSlot *slot)
{
	Datum *numbers = palloc(slot->header.nnumbers * sizeof(Datum));

	for (uint32 i = 0; i < slot->header.nnumbers; i++)
		numbers[i] = Float4GetDatum(slot->numbers[i]);
	return PointerGetDatum(construct_array(numbers, (int) slot->header.nnumbers, FLOAT4OID,
										   sizeof(float4), true, TYPALIGN_INT));
}

static Datum
array_of_values(const SkvStatisticSlot *slot)
{
	Datum *values = palloc(slot->header.nvalues * sizeof(Datum));
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	SkvShape shape;
	char align;

	get_typlenbyvalalign(slot->header.value_type, &shape.len, &shape.byval, &align);
	for (uint32 i = 0; i < slot->header.nvalues; i++)
		values[i] = skv_field_to_datum(slot->values[i].value, shape, &space);
	return PointerGetDatum(construct_array(values, (int) slot->header.nvalues,
										   slot->header.value_type, shape.len, shape.byval, align));
}

HeapTuple
skv_statistic_to_tuple(const SkvStatistic *statistic)
{
	Datum values[Natts_pg_statistic] = {0};
	bool nulls[Natts_pg_statistic] = {0};
	Relation catalog;
	HeapTuple tuple;

	values[Anum_pg_statistic_stanullfrac - 1] = Float4GetDatum(statistic->header.null_fraction);
	values[Anum_pg_statistic_stawidth - 1] = Int32GetDatum(statistic->header.width);
	values[Anum_pg_statistic_stadistinct - 1] = Float4GetDatum(statistic->header.distinct);
	for (int i = 0; i < STATISTIC_NUM_SLOTS; i++)
	{
		const SkvStatisticSlot *slot = &statistic->slots[i];
		bool used = i < statistic->header.nslots && (statistic->whole || is_usable(slot));

		nulls[Anum_pg_statistic_stanumbers1 - 1 + i] = !used || slot->header.nnumbers == 0;
		nulls[Anum_pg_statistic_stavalues1 - 1 + i] = !used || !slot->header.value_type;
		if (!used)
			continue;
		values[Anum_pg_statistic_stakind1 - 1 + i] = Int16GetDatum((int16) slot->header.kind);
		values[Anum_pg_statistic_staop1 - 1 + i] = ObjectIdGetDatum(slot->header.operator_id);
		values[Anum_pg_statistic_stacoll1 - 1 + i] = ObjectIdGetDatum(slot->header.collation);
		if (slot->header.nnumbers > 0)
			values[Anum_pg_statistic_stanumbers1 - 1 + i] = array_of_numbers(slot);
		if (slot->header.value_type)
			values[Anum_pg_statistic_stavalues1 - 1 + i] = array_of_values(slot);
	}
	catalog = table_open(StatisticRelationId, AccessShareLock);
	tuple = heap_form_tuple(RelationGetDescr(catalog), values, nulls);
	table_close(catalog, AccessShareLock);
	return tuple;
}
