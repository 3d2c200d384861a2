/*
 * order.c
 *		How the fields of an index column compare, with each other and with a scan's values.
 *
 * The order is always that of the operator class.  Where its function is a
 * built-in one that we know, the fields are compared where they lie.  All of
 * this may run under buffer locks, as btree's comparisons do.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"
#include "catalog/pg_type.h"
#include "utils/fmgroids.h"
#include "utils/pg_locale.h"
#include "utils/uuid.h"
#include "utils/varlena.h"

#include "compat.h"
#include "index/order.h"
#include "tree/abbreviate.h"
#include "tree/tree.h"

/* Room on the stack for the two values of a comparison; longer ones are allocated. */
#define SCRATCH_SIZE 512

typedef union Scratch
{
	char bytes[SCRATCH_SIZE];
	int64 align_integer;
	double align_float;
} Scratch;

static SkvCompareBy
choose_comparison(Oid function, SkvShape shape, Oid collation)
{
	switch (function)
	{
		case F_BTINT2CMP:
			return shape.len == sizeof(int16) ? SKV_BY_INTEGER : SKV_BY_FUNCTION;
		case F_BTINT4CMP:
		case F_DATE_CMP:
			return shape.len == sizeof(int32) ? SKV_BY_INTEGER : SKV_BY_FUNCTION;
		case F_BTINT8CMP:
		case F_CASH_CMP:
		case F_TIME_CMP:
		case F_TIMESTAMP_CMP:
		case F_TIMESTAMPTZ_CMP:
			return shape.len == sizeof(int64) ? SKV_BY_INTEGER : SKV_BY_FUNCTION;
		case F_UUID_CMP:
			return shape.len == UUID_LEN ? SKV_BY_FIXED_BYTES : SKV_BY_FUNCTION;
		case F_BYTEACMP:
		case F_BTTEXT_PATTERN_CMP:
			return shape.len == -1 ? SKV_BY_BYTES : SKV_BY_FUNCTION;
		case F_BTTEXTCMP:
			if (shape.len != -1 || !OidIsValid(collation))
				return SKV_BY_FUNCTION;
			return skv_collation_is_c(collation) ? SKV_BY_BYTES : SKV_BY_COLLATION;
		default:
			return SKV_BY_FUNCTION;
	}
}

void
skv_index_column_init(SkvIndexColumn *column, Relation index, int number)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(index), number);
	AttrNumber attnum = (AttrNumber) (number + 1);

	memset(column, 0, sizeof(*column));
	column->shape.len = attribute->attlen;
	column->shape.byval = attribute->attbyval;
	if (number >= IndexRelationGetNumberOfKeyAttributes(index))
		return;

	column->descending = (index->rd_indoption[number] & INDOPTION_DESC) != 0;
	column->nulls_first = (index->rd_indoption[number] & INDOPTION_NULLS_FIRST) != 0;
	column->collation = index->rd_indcollation[number];
	column->by = choose_comparison(index_getprocid(index, attnum, BTORDER_PROC), column->shape,
								   column->collation);
	if (column->by == SKV_BY_FUNCTION)
		column->function = index_getprocinfo(index, attnum, BTORDER_PROC);
}

static inline int64
field_integer(SkvField field)
{
	int16 small;
	int32 medium;
	int64 large;

	switch (field.len)
	{
		case sizeof(int32):
			memcpy(&medium, field.data, sizeof(medium));
			return medium;
		case sizeof(int64):
			memcpy(&large, field.data, sizeof(large));
			return large;
		case sizeof(int16):
			memcpy(&small, field.data, sizeof(small));
			return small;
		default:
			ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED),
							errmsg("index entry has an integer of %zu bytes", field.len)));
	}
}

static inline int
compare_integers(int64 a, int64 b)
{
	return (a > b) - (a < b);
}

static inline int
compare_bytes(SkvBytes a, SkvBytes b)
{
	int order = memcmp(a.data, b.data, Min(a.len, b.len));

	return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

static inline int
compare_strings(const SkvIndexColumn *column, SkvBytes a, SkvBytes b)
{
	if (column->by == SKV_BY_BYTES)
		return compare_bytes(a, b);
	return varstr_cmp((const char *) a.data, (int) a.len, (const char *) b.data, (int) b.len,
					  column->collation);
}

static inline SkvDatumSpace
space_in(Scratch *scratch)
{
	SkvDatumSpace space = {.next = scratch->bytes,
						   .end = scratch->bytes + sizeof(scratch->bytes),
						   .context = CurrentMemoryContext};

	return space;
}

static int
compare_decoded_fields(const SkvIndexColumn *column, SkvField a, SkvField b)
{
	Scratch scratch;
	SkvDatumSpace space = space_in(&scratch);
	int order;

	if (column->by == SKV_BY_FUNCTION)
	{
		Datum first = skv_key_field_to_datum(a, column->shape, &space);
		Datum second = skv_key_field_to_datum(b, column->shape, &space);

		order =
			DatumGetInt32(FunctionCall2Coll(column->function, column->collation, first, second));
	}
	else
	{
		SkvBytes first = skv_key_field_bytes(a, &space);
		SkvBytes second = skv_key_field_bytes(b, &space);

		order = compare_strings(column, first, second);
	}
	if (space.allocated != NIL)
		skv_datum_space_release(&space);
	return order;
}

static inline int
order_of_nulls(const SkvIndexColumn *column, bool a_isnull, bool b_isnull)
{
	return column->nulls_first ? (int) b_isnull - (int) a_isnull : (int) a_isnull - (int) b_isnull;
}

static inline int
in_index_order(const SkvIndexColumn *column, int order)
{
	if (column->descending)
		INVERT_COMPARE_RESULT(order);
	return order;
}

int
skv_index_column_compare(const SkvIndexColumn *column, SkvField a, SkvField b)
{
	if (a.data == NULL || b.data == NULL)
		return order_of_nulls(column, a.data == NULL, b.data == NULL);
	if (column->by == SKV_BY_INTEGER)
		return in_index_order(column, compare_integers(field_integer(a), field_integer(b)));
	if (column->by == SKV_BY_FIXED_BYTES)
		return in_index_order(column, compare_bytes(a, b));
	return in_index_order(column, compare_decoded_fields(column, a, b));
}

uint64
skv_index_column_abbreviate(const SkvIndexColumn *column, SkvField field)
{
	uint64 number;

	if (field.data == NULL)
		return column->nulls_first ? 0 : PG_UINT64_MAX;
	if (column->by == SKV_BY_INTEGER)
		number = skv_abbreviate_integer(field_integer(field));
	else if (column->by == SKV_BY_FIXED_BYTES)
		number = skv_abbreviate_bytes(field);
	else
		number = skv_abbreviate_key_field(field, NULL);
	return column->descending ? ~number : number;
}

static int64
datum_integer(Datum value, Oid type, SkvShape shape)
{
	if (type == INT2OID || (!OidIsValid(type) && shape.len == sizeof(int16)))
		return DatumGetInt16(value);
	if (type == INT4OID || (!OidIsValid(type) && shape.len == sizeof(int32)))
		return DatumGetInt32(value);
	return DatumGetInt64(value);
}

void
skv_probe_set(SkvProbe *probe, Datum value, bool isnull, Oid type)
{
	struct varlena *string;

	probe->isnull = isnull;
	probe->value = value;
	if (isnull)
		return;

	switch (probe->by)
	{
		case SKV_BY_INTEGER:
			probe->integer = datum_integer(value, type, probe->column->shape);
			break;
		case SKV_BY_FIXED_BYTES:
			probe->bytes = skv_bytes(DatumGetPointer(value), probe->column->shape.len);
			break;
		case SKV_BY_BYTES:
		case SKV_BY_COLLATION:
			string = PG_DETOAST_DATUM_PACKED(value);
			probe->bytes = skv_bytes(VARDATA_ANY(string), VARSIZE_ANY_EXHDR(string));
			break;
		case SKV_BY_FUNCTION:
			if (!OidIsValid(type) && probe->column->shape.len == -1)
				probe->value = PointerGetDatum(PG_DETOAST_DATUM(value));
			break;
	}
}

static int
compare_decoded_field(const SkvProbe *probe, SkvField field)
{
	const SkvIndexColumn *column = probe->column;
	Scratch scratch;
	SkvDatumSpace space = space_in(&scratch);
	int order;

	if (probe->by == SKV_BY_FUNCTION)
		order = DatumGetInt32(
			FunctionCall2Coll(probe->function, column->collation,
							  skv_key_field_to_datum(field, column->shape, &space), probe->value));
	else
		order = compare_strings(column, skv_key_field_bytes(field, &space), probe->bytes);
	if (space.allocated != NIL)
		skv_datum_space_release(&space);
	return order;
}

int
skv_probe_compare_value(const SkvProbe *probe, SkvField field)
{
	if (probe->by == SKV_BY_INTEGER)
		return compare_integers(field_integer(field), probe->integer);
	if (probe->by == SKV_BY_FIXED_BYTES)
		return compare_bytes(field, probe->bytes);
	return compare_decoded_field(probe, field);
}

int
skv_probe_compare(const SkvProbe *probe, SkvField field)
{
	if (field.data == NULL || probe->isnull)
		return order_of_nulls(probe->column, field.data == NULL, probe->isnull);
	return in_index_order(probe->column, skv_probe_compare_value(probe, field));
}

int
skv_probes_compare(const SkvProbe *a, const SkvProbe *b, FmgrInfo *function)
{
	if (a->by == SKV_BY_INTEGER)
		return compare_integers(a->integer, b->integer);
	if (a->by == SKV_BY_FIXED_BYTES)
		return compare_bytes(a->bytes, b->bytes);
	if (a->by == SKV_BY_FUNCTION)
		return DatumGetInt32(FunctionCall2Coll(function, a->column->collation, a->value, b->value));
	return compare_strings(a->column, a->bytes, b->bytes);
}
