/*
 * advisor_sample.c
 *		Sampling a table for the advisor.
 *
 * The sample is taken by a query, so privileges, row-level security and
 * partitions apply as usual.  It is of whole pages, which keeps together rows
 * that arrived together, and is sorted here, where nothing can spill.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/sortsupport.h"
#include "utils/typcache.h"

#include "pack/datum.h"
#include "planner/advisor_sample.h"
#include "table/access.h"
#include "table/layout.h"
#include "table/version.h"
#include "tree/tree.h"

/* Raw bytes aimed at, and the memory at which a sample is given up for a smaller one. */
#define WANTED_BYTES (2.0 * 1024 * 1024)
#define MAX_MEMORY ((size_t) 64 * 1024 * 1024)
#define MAX_ATTEMPTS 4

/* Roughly how much smaller than its rows a securekv table is. */
#define USUAL_RATIO 3

#define ROW_ID_SIZE 8

typedef struct Row
{
	SkvEntry entry;
	Datum *key;
	bool *key_nulls;
} Row;

typedef struct Sampler
{
	Relation table;
	MemoryContext context; /* of the rows */
	int nkeys;
	SortSupportData order[INDEX_MAX_KEYS];

	Row *rows;
	int count;
	int capacity;
	double raw_bytes;
} Sampler;

/* The pack key that the table has or would have, as far as its types can be sorted. */
static void
prepare_order(Sampler *sampler)
{
	SkvPackKey key;

	skv_wanted_pack_key(sampler->table, &key);
	for (; sampler->nkeys < key.ncolumns; sampler->nkeys++)
	{
		AttrNumber attnum = key.columns[sampler->nkeys].attnum;
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(sampler->table), attnum - 1);
		Oid less = lookup_type_cache(column->atttypid, TYPECACHE_LT_OPR)->lt_opr;
		SortSupport order = &sampler->order[sampler->nkeys];

		if (!OidIsValid(less))
			break;
		order->ssup_cxt = CurrentMemoryContext;
		order->ssup_collation = OidIsValid(column->attcollation) ? C_COLLATION_OID : InvalidOid;
		order->ssup_attno = attnum;
		PrepareSortSupportFromOrderingOp(less, order);
	}
}

static int
compare_rows(const void *a, const void *b, void *arg)
{
	Sampler *sampler = arg;
	const Row *left = a;
	const Row *right = b;
	int result = 0;

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < sampler->nkeys && result == 0; i++)
		result = ApplySortComparator(left->key[i], left->key_nulls[i], right->key[i],
									 right->key_nulls[i], &sampler->order[i]);
	return result;
}

static double
guess_raw_bytes(Relation table)
{
	double total = 0;
	ListCell *cell;

	foreach (cell, find_all_inheritors(RelationGetRelid(table), AccessShareLock, NULL))
	{
		Relation member = table_open(lfirst_oid(cell), NoLock);
		double size = (double) DatumGetInt64(
			DirectFunctionCall1(pg_table_size, ObjectIdGetDatum(lfirst_oid(cell))));

		total += skv_is_our_table(member) ? USUAL_RATIO * size : size;
		table_close(member, NoLock);
	}
	return total;
}

static SkvField
integer_field(uint64 value, size_t width)
{
	uint8 *bytes = palloc(width);

	for (size_t i = 0; i < width; i++)
		bytes[i] = (uint8) (value >> (8 * i));
	return skv_bytes(bytes, width);
}

/* The entry for a row, with the row id and TID that loading the sample would give it. */
static SkvEntry
make_entry(Sampler *sampler, TupleDesc columns, const Datum *values, const bool *nulls)
{
	SkvEntry entry = {palloc((columns->natts + 2) * sizeof(SkvField)), columns->natts + 2};
	uint64 serial = sampler->count;
	size_t room = SKV_MAX_PACK_SIZE;

	entry.fields[0] = integer_field(serial + 1, ROW_ID_SIZE);
	entry.fields[1] = integer_field(
		serial / SKV_VERSIONS_PER_PAGE << 16 | (serial % SKV_VERSIONS_PER_PAGE + 1), SKV_TID_SIZE);
	for (int i = 0; i < columns->natts; i++)
	{
		SkvShape shape = {TupleDescAttr(columns, i)->attlen, TupleDescAttr(columns, i)->attbyval};

		entry.fields[i + 2] =
			nulls[i] ? skv_bytes(NULL, 0) : skv_field_from_datum(&values[i], shape);
	}
	sampler->raw_bytes += (double) skv_entry_size(&entry);

	/* A table stores a long value in chunks, which the first one stands for. */
	for (int i = 0; i < entry.nfields; i++)
	{
		entry.fields[i].len = Min(entry.fields[i].len, Min(room, SKV_MAX_ENTRY_SIZE));
		room -= entry.fields[i].len;
	}
	return entry;
}

static void
add_row(Sampler *sampler, HeapTuple tuple, TupleDesc columns)
{
	Datum *values = palloc(columns->natts * sizeof(Datum));
	bool *nulls = palloc(columns->natts * sizeof(bool));
	MemoryContext caller;
	SkvEntry entry;
	Row *row;

	heap_deform_tuple(tuple, columns, values, nulls);
	entry = make_entry(sampler, columns, values, nulls);

	caller = MemoryContextSwitchTo(sampler->context);
	if (sampler->count == sampler->capacity)
	{
		sampler->capacity *= 2;
		sampler->rows = repalloc(sampler->rows, sampler->capacity * sizeof(Row));
	}
	row = &sampler->rows[sampler->count++];
	row->entry = skv_entry_copy(&entry);
	row->key = palloc(sampler->nkeys * (sizeof(Datum) + sizeof(bool)));
	row->key_nulls = (bool *) (row->key + sampler->nkeys);
	for (int i = 0; i < sampler->nkeys; i++)
	{
		Form_pg_attribute column =
			TupleDescAttr(RelationGetDescr(sampler->table), sampler->order[i].ssup_attno - 1);
		int place = SPI_fnumber(columns, NameStr(column->attname)) - 1;

		row->key_nulls[i] = nulls[place];
		row->key[i] = nulls[place] ? 0 : datumCopy(values[place], column->attbyval, column->attlen);
	}
	MemoryContextSwitchTo(caller);
}

/* Replaces the rows with those of a share of the pages; false if memory ran out first. */
static bool
read_pages(Sampler *sampler, double share)
{
	Relation table = sampler->table;
	char *query =
		psprintf("SELECT * FROM %s TABLESAMPLE pg_catalog.system(%.9f) REPEATABLE (0)",
				 quote_qualified_identifier(get_namespace_name(RelationGetNamespace(table)),
											RelationGetRelationName(table)),
				 100 * share);
	Portal cursor =
		SPI_cursor_open_with_args(NULL, query, 0, NULL, NULL, NULL, true, CURSOR_OPT_NO_SCROLL);
	MemoryContext scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv advisor row", ALLOCSET_DEFAULT_SIZES);
	bool complete = false;

	MemoryContextReset(sampler->context);
	sampler->count = 0;
	sampler->raw_bytes = 0;
	sampler->capacity = 1024;
	sampler->rows = MemoryContextAlloc(sampler->context, sampler->capacity * sizeof(Row));
	while (!complete && MemoryContextMemAllocated(sampler->context, false) < MAX_MEMORY)
	{
		/* One at a time, since a row may be huge. */
		SPI_cursor_fetch(cursor, true, 1);
		complete = SPI_processed == 0;
		if (!complete)
		{
			MemoryContext caller = MemoryContextSwitchTo(scratch);

			add_row(sampler, SPI_tuptable->vals[0], SPI_tuptable->tupdesc);
			MemoryContextSwitchTo(caller);
			MemoryContextReset(scratch);
		}
		SPI_freetuptable(SPI_tuptable);
	}
	SPI_cursor_close(cursor);
	MemoryContextDelete(scratch);
	return complete;
}

SkvAdvisorSample
skv_advisor_sample(Relation table)
{
	Sampler sampler = {.table = table};
	double share = Min(1, WANTED_BYTES / Max(1, guess_raw_bytes(table)));
	SkvAdvisorSample sample;

	sampler.context = AllocSetContextCreate(CurrentMemoryContext, "securekv advisor sample",
											ALLOCSET_DEFAULT_SIZES);
	prepare_order(&sampler);
	SPI_connect();
	for (int attempt = 1;; attempt++)
	{
		bool complete = read_pages(&sampler, share);

		/* The table's size misleads if it is bloated, or compresses very well. */
		if (complete && sampler.count == 0 && share < 1)
			share = Min(1, share * 16);
		else if (complete || attempt >= MAX_ATTEMPTS)
			break;
		else
			share /= 16;
	}
	SPI_finish();

	if (sampler.nkeys > 0)
		qsort_arg(sampler.rows, sampler.count, sizeof(Row), compare_rows, &sampler);
	sample.entries = palloc(sampler.count * sizeof(SkvEntry));
	for (int i = 0; i < sampler.count; i++)
		sample.entries[i] = sampler.rows[i].entry;
	sample.count = sampler.count;
	sample.table_rows = sampler.count / share;
	sample.table_raw_bytes = sampler.raw_bytes / share;
	return sample;
}
