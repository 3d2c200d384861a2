/*
 * range.c
 *		Ranges of pack keys, as places in the row tree.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_collation.h"
#include "pgstat.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "table/get.h"
#include "table/order.h"
#include "table/range.h"
#include "table/reader.h"

/* A bound, made ready to compare with stored keys. */
typedef struct End
{
	const SkvLayout *layout;
	const SkvBound *bound;
	SkvSpot spot;
	SkvField *fields; /* for the values that have their column's type */
} End;

/* Where a scan that has at most one row stands. */
typedef enum Lone
{
	LONE_UNSOUGHT = -2,
	LONE_BEFORE = -1,
	LONE_ON = 0,
	LONE_AFTER = 1
} Lone;

struct SkvRangeScan
{
	SkvCompanion *companion;
	Snapshot snapshot;
	SkvRowReader *reader;
	MemoryContext context; /* of the ends' fields */
	End low;
	End high;
	bool has_ends; /* both */
	bool unique;
	Lone lone;
	Relation index; /* the one whose statistics count this scan, or NULL for the table's */
};

/*
 * The server's statistics know two kinds of scan.  Where the pack key starts as
 * the primary key does, heap would have scanned that index.  No other index is
 * credited, lest one that could be dropped look used.
 */
static Relation
index_to_credit(Relation table, const SkvLayout *layout)
{
	Relation index;

	if (!table->rd_indexvalid)
		list_free(RelationGetIndexList(table));
	if (!OidIsValid(table->rd_pkindex) || layout->nkeys == 0)
		return NULL;
	index = RelationIdGetRelation(table->rd_pkindex);
	if (index == NULL)
		return NULL;
	if (index->rd_index->indkey.values[0] != layout->keys[0].column.attnum)
	{
		RelationClose(index);
		return NULL;
	}
	pgstat_init_relation(index);
	return index;
}

SkvRangeScan *
skv_range_begin(Relation table, Snapshot snapshot, const Bitmapset *columns)
{
	SkvRangeScan *scan = palloc0(sizeof(SkvRangeScan));

	scan->companion = skv_companion_open(table);
	if (columns != NULL)
		skv_layout_restrict(scan->companion->layout, columns);
	scan->snapshot = snapshot;
	scan->index = index_to_credit(table, scan->companion->layout);
	scan->reader = skv_reader_begin(scan->companion, snapshot, SKV_READ_RANGE);
	scan->context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv range", ALLOCSET_SMALL_SIZES);
	return scan;
}

static int
compare_across_types(const SkvKeyPart *part, SkvField field, const SkvBoundValue *value)
{
	union
	{
		double aligned;
		char bytes[128];
	} scratch;
	SkvDatumSpace space = {scratch.bytes, scratch.bytes + sizeof(scratch), CurrentMemoryContext,
						   NIL};
	Datum stored;
	int order;

	if (field.data == NULL)
		return 1;
	stored = skv_key_field_to_datum(field, skv_key_shape(part), &space);
	order = DatumGetInt32(FunctionCall2Coll(value->compare, C_COLLATION_OID, stored, value->value));
	skv_datum_space_release(&space);
	return order;
}

static bool
is_before_end(void *arg, const SkvField *key)
{
	const End *end = arg;

	for (int i = 0; i < end->bound->nvalues; i++)
	{
		const SkvBoundValue *value = &end->bound->values[i];
		int order = value->compare != NULL && !value->isnull
						? compare_across_types(&end->layout->keys[i], key[i], value)
						: skv_compare_key_part(&end->layout->keys[i], key[i], end->fields[i]);

		if (order != 0)
			return order < 0;
	}
	return end->spot.after;
}

/* Unless some value is of another type, the tree can compare the end as a key. */
static const SkvSpot *
set_end(SkvRangeScan *scan, End *end, const SkvBound *bound, bool is_high)
{
	const SkvLayout *layout = scan->companion->layout;
	SkvTree *rows = &scan->companion->trees[SKV_ROWS];

	if (bound == NULL || bound->nvalues == 0)
		return NULL;
	if (bound->nvalues > layout->nkeys)
		elog(ERROR, "range has more columns than the pack key");

	*end = (End){
		.layout = layout, .bound = bound, .fields = palloc0(bound->nvalues * sizeof(SkvField))};
	end->spot = skv_spot(rows, end->fields, bound->nvalues, bound->inclusive == is_high);
	for (int i = 0; i < bound->nvalues; i++)
	{
		const SkvBoundValue *value = &bound->values[i];

		if (value->isnull)
			continue;
		if (value->compare == NULL)
			end->fields[i] =
				skv_key_field_from_datum(&value->value, skv_key_shape(&layout->keys[i]));
		else
			end->spot = (SkvSpot){
				.tree = rows, .before = is_before_end, .arg = end, .after = end->spot.after};
	}
	return &end->spot;
}

void
skv_range_set(SkvRangeScan *scan, const SkvBound *low, const SkvBound *high, bool unique)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->context);
	const SkvSpot *from;
	const SkvSpot *to;

	MemoryContextReset(scan->context);
	from = set_end(scan, &scan->low, low, false);
	to = set_end(scan, &scan->high, high, true);
	skv_reader_restart(scan->reader, from, to);
	scan->has_ends = from != NULL && to != NULL;
	MemoryContextSwitchTo(caller);

	/* A transaction's snapshot can show both its own row and one that another has since deleted. */
	scan->unique = unique && IsMVCCSnapshot(scan->snapshot) && !IsolationUsesXactSnapshot();
	scan->lone = LONE_UNSOUGHT;
	if (scan->index != NULL)
		pgstat_count_index_scan(scan->index);
	else
		pgstat_count_heap_scan(scan->companion->table);
}

/* The visible version is nearly always the newest, so look from the end and ignore the dead before
 * it. */
static bool
find_lone(SkvRangeScan *scan, TupleTableSlot *slot)
{
	SkvProbed probed = scan->has_ends ? skv_get_row(scan->companion, scan->snapshot,
													&scan->low.spot, &scan->high.spot, slot)
									  : SKV_PROBE_UNSURE;
	bool found = probed == SKV_PROBE_FOUND;

	if (probed == SKV_PROBE_UNSURE)
	{
		found = skv_reader_next(scan->reader, BackwardScanDirection, slot);
		skv_reader_rewind(scan->reader);
	}
	else if (!found)
		ExecClearTuple(slot);
	return found;
}

static bool
next_lone(SkvRangeScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	Lone ahead = ScanDirectionIsBackward(direction) ? LONE_BEFORE : LONE_AFTER;

	if (scan->lone == LONE_ON || scan->lone == ahead)
	{
		scan->lone = ahead;
		ExecClearTuple(slot);
		return false;
	}
	scan->lone = find_lone(scan, slot) ? LONE_ON : ahead;
	return scan->lone == LONE_ON;
}

bool
skv_range_next(SkvRangeScan *scan, ScanDirection direction, TupleTableSlot *slot)
{
	bool found = scan->unique ? next_lone(scan, direction, slot)
							  : skv_reader_next(scan->reader, direction, slot);

	if (found && scan->index != NULL)
	{
		pgstat_count_index_tuples(scan->index, 1);
		pgstat_count_heap_fetch(scan->index);
	}
	else if (found)
		pgstat_count_heap_getnext(scan->companion->table);
	return found;
}

const SkvLayout *
skv_range_layout(const SkvRangeScan *scan)
{
	return scan->companion->layout;
}

void
skv_range_end(SkvRangeScan *scan)
{
	if (scan->index != NULL)
		RelationClose(scan->index);
	skv_reader_end(scan->reader);
	skv_companion_close(scan->companion);
	MemoryContextDelete(scan->context);
	pfree(scan);
}
