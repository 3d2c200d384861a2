/*
 * sample.c
 *		A random sample of one table or several, held in memory of bounded size.
 *
 * Rows are chosen as PostgreSQL chooses them, first blocks and then tuples, but
 * from the version tuples alone: only the chosen rows' packs are opened.  Each
 * subject is evaluated as its row arrives, and nothing else of the row is kept.
 */
#include "postgres.h"

#include <math.h>

#include "access/detoast.h"
#include "access/heapam.h"
#include "access/heaptoast.h"
#include "access/tableam.h"
#include "common/pg_prng.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "rewrite/rewriteManip.h"
#include "storage/bufmgr.h"
#include "utils/datum.h"
#include "utils/sampling.h"

#include "compat.h"
#include "statistics/sample.h"
#include "table/access.h"
#include "table/slot.h"
#include "tree/tid.h"

/* PostgreSQL's standard statistics, and those of arrays, ignore wider values than these. */
#define WIDE 1024
#define VERY_WIDE 65536

/* Keeps the sum of a row's widths within the planner's integers. */
#define MAX_WIDTH (1024 * 1024)

#define MIN_ROWS 100
#define PROBED_BLOCKS 8

/* A uniform choice among the live tuples of some blocks. */
typedef struct Choice
{
	ItemPointerData *tids;
	int wanted;
	int count;
	double seen;
	double total; /* estimated for the whole table */
} Choice;

typedef struct Sampler
{
	SkvSample *sample;
	MemoryContext context;
	Size bytes;	   /* of the values held */
	int stride;	   /* one chosen row in so many is taken */
	int64 offered; /* chosen rows so far */
} Sampler;

static void
choose_from_block(Relation table, BlockNumber block, BufferAccessStrategy strategy, Choice *choice)
{
	Buffer buffer = ReadBufferExtended(table, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
	Page page = BufferGetPage(buffer);
	HeapTupleData tuple = {.t_tableOid = RelationGetRelid(table)};

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	for (int offset = FirstOffsetNumber; offset <= (int) PageGetMaxOffsetNumber(page); offset++)
	{
		ItemId item = PageGetItemId(page, offset);
		uint64 place;

		if (!ItemIdIsNormal(item))
			continue;
		tuple.t_data = (HeapTupleHeader) PageGetItem(page, item);
		tuple.t_len = ItemIdGetLength(item);
		ItemPointerSet(&tuple.t_self, block, offset);
		if (!HeapTupleSatisfiesVisibility(&tuple, SnapshotSelf, buffer))
			continue;
		if (choice->count < choice->wanted)
			place = choice->count++;
		else
			place = pg_prng_uint64_range(&pg_global_prng_state, 0, (uint64) choice->seen);
		if (place < (uint64) choice->wanted)
			choice->tids[place] = tuple.t_self;
		choice->seen++;
	}
	UnlockReleaseBuffer(buffer);
}

static Choice
choose_rows(Relation table, int wanted)
{
	Choice choice = {.tids = palloc(wanted * sizeof(ItemPointerData)), .wanted = wanted};
	BufferAccessStrategy strategy = GetAccessStrategy(BAS_BULKREAD);
	BlockNumber nblocks = RelationGetNumberOfBlocks(table);
	BlockSamplerData blocks;

	BlockSampler_Init(&blocks, nblocks, wanted, pg_prng_uint32(&pg_global_prng_state));
	while (BlockSampler_HasMore(&blocks))
	{
		skv_analyze_delay_point();
		choose_from_block(table, BlockSampler_Next(&blocks), strategy, &choice);
	}
	FreeAccessStrategy(strategy);
	qsort(choice.tids, choice.count, sizeof(ItemPointerData), skv_compare_tids);
	choice.total = blocks.m > 0 ? rint(choice.seen / blocks.m * nblocks) : 0;
	return choice;
}

static Datum
pointer_to_nowhere(Size width)
{
	struct varatt_external external = {.va_rawsize = (int32) width};
	char *pointer = palloc(TOAST_POINTER_SIZE);

	SET_VARTAG_EXTERNAL(pointer, VARTAG_ONDISK);
	memcpy(VARDATA_EXTERNAL(pointer), &external, sizeof(external));
	return PointerGetDatum(pointer);
}

/* Keeps a value of variable length, which the caller has not detoasted. */
static SkvSampled
keep_varlena(const SkvSubject *subject, Datum value, Datum *kept)
{
	Size width = toast_raw_datum_size(value);

	if (subject->reads_wide && width > VERY_WIDE)
		return SKV_SAMPLED_NOTHING;
	if (!subject->reads_wide && width > WIDE)
	{
		*kept = pointer_to_nowhere(width);
		return SKV_SAMPLED_SIZE;
	}
	*kept = PointerGetDatum(PG_DETOAST_DATUM_COPY(value));
	return SKV_SAMPLED_VALUE;
}

static void
keep_value(Sampler *sampler, SkvSubject *subject, NullableDatum value)
{
	Form_pg_type type = subject->stats->attrtype;
	MemoryContext caller = MemoryContextSwitchTo(sampler->context);
	Datum *kept = &subject->values[sampler->sample->count];
	SkvSampled state = SKV_SAMPLED_VALUE;

	*kept = 0;
	if (value.isnull)
		state = SKV_SAMPLED_NULL;
	else if (type->typlen == -1)
		state = keep_varlena(subject, value.value, kept);
	else
		*kept = datumCopy(value.value, type->typbyval, type->typlen);
	if (!type->typbyval && *kept != 0)
		sampler->bytes += GetMemoryChunkSpace(DatumGetPointer(*kept));
	subject->states[sampler->sample->count] = state;
	MemoryContextSwitchTo(caller);
}

/* Makes room by dropping every other row, of those taken and of those to come. */
static void
halve(Sampler *sampler)
{
	SkvSample *sample = sampler->sample;
	ListCell *cell;

	foreach (cell, sample->subjects)
	{
		SkvSubject *subject = lfirst(cell);

		for (int row = 0; row < sample->count; row++)
			if (row % 2 == 0)
			{
				subject->values[row / 2] = subject->values[row];
				subject->states[row / 2] = subject->states[row];
			}
			else if (!subject->stats->attrtype->typbyval && subject->values[row] != 0)
			{
				sampler->bytes -= GetMemoryChunkSpace(DatumGetPointer(subject->values[row]));
				pfree(DatumGetPointer(subject->values[row]));
			}
	}
	for (int row = 0; row < sample->count; row += 2)
	{
		sample->row_ids[row / 2] = sample->row_ids[row];
		sample->tables[row / 2] = sample->tables[row];
	}
	sample->count = (sample->count + 1) / 2;
	sampler->stride *= 2;
}

/* The subjects' expressions, ready to run on the rows of one table. */
static List *
prepare_subjects(List *subjects, Relation shape, Relation table, EState *estate)
{
	AttrMap *map = skv_map_columns_by_name(RelationGetDescr(table), RelationGetDescr(shape));
	List *states = NIL;
	ListCell *cell;

	foreach (cell, subjects)
	{
		Node *expression = (Node *) ((SkvSubject *) lfirst(cell))->expression;
		bool whole_row;

		expression = map_variable_attnos(expression, 1, 0, map, InvalidOid, &whole_row);
		states = lappend(states, ExecPrepareExpr((Expr *) expression, estate));
	}
	return states;
}

static void
take_row(Sampler *sampler, List *states, ExprContext *context)
{
	ListCell *subject;
	ListCell *state;

	forboth (subject, sampler->sample->subjects, state, states)
	{
		NullableDatum value;

		value.value = ExecEvalExprSwitchContext(lfirst(state), context, &value.isnull);
		keep_value(sampler, lfirst(subject), value);
		ResetExprContext(context);
	}
	sampler->sample->count++;
	if (sampler->bytes / 1024 > (Size) maintenance_work_mem && sampler->sample->count > MIN_ROWS)
		halve(sampler);
}

static void
sample_table(Sampler *sampler, Relation shape, Relation table, int number, int wanted)
{
	SkvSample *sample = sampler->sample;
	EState *estate = CreateExecutorState();
	MemoryContext caller = MemoryContextSwitchTo(estate->es_query_cxt);
	ExprContext *context = GetPerTupleExprContext(estate);
	List *states = prepare_subjects(sample->subjects, shape, table, estate);
	TupleTableSlot *slot = table_slot_create(table, NULL);
	Choice choice = choose_rows(table, wanted);

	context->ecxt_scantuple = slot;
	for (int i = 0; i < choice.count; i++)
	{
		skv_analyze_delay_point();
		if (sampler->offered++ % sampler->stride != 0 ||
			!table_tuple_fetch_row_version(table, &choice.tids[i], SnapshotSelf, slot))
			continue;
		sample->row_ids[sample->count] =
			skv_is_our_table(table) ? skv_version_row_id(skv_slot_version(slot)) : 0;
		sample->tables[sample->count] = number;
		take_row(sampler, states, context);
	}
	sample->total += choice.total;
	ExecDropSingleTupleTableSlot(slot);
	MemoryContextSwitchTo(caller);
	FreeExecutorState(estate);
}

/* The rows that the subjects ask for, or as many as can be listed in maintenance_work_mem. */
static int
rows_wanted(List *subjects)
{
	double per_row = (list_length(subjects) + 2.0) * (sizeof(Datum) + 1);
	double room = Min(maintenance_work_mem * 1024.0, MaxAllocSize) / per_row;
	int wanted = 0;
	ListCell *cell;

	foreach (cell, subjects)
		wanted = Max(wanted, ((SkvSubject *) lfirst(cell))->stats->minrows);
	return (int) Max(Min(wanted, room), MIN_ROWS);
}

/* Each table's share of the sample.  Blocks would not do: ours hold far more rows than heap's. */
static int *
share_out(List *tables, int wanted)
{
	int ntables = list_length(tables);
	double *sizes = palloc(ntables * sizeof(double));
	int *shares = palloc(ntables * sizeof(int));
	double sum = 0;

	for (int i = 0; i < ntables; i++)
	{
		Relation table = list_nth(tables, i);

		sizes[i] = Max(choose_rows(table, PROBED_BLOCKS).total, RelationGetNumberOfBlocks(table));
		sum += sizes[i];
	}
	for (int i = 0; i < ntables; i++)
		shares[i] = sum > 0 ? (int) ceil(wanted * sizes[i] / sum) : 0;
	return shares;
}

SkvSample *
skv_sample_tables(List *tables, Relation shape, List *subjects)
{
	SkvSample *sample = palloc0(sizeof(SkvSample));
	Sampler sampler = {.sample = sample, .context = CurrentMemoryContext, .stride = 1};
	int *shares = share_out(tables, rows_wanted(subjects));
	Size capacity = 0;
	ListCell *cell;

	for (int i = 0; i < list_length(tables); i++)
		capacity += shares[i];
	sample->subjects = subjects;
	sample->row_ids = palloc(capacity * sizeof(uint64));
	sample->tables = palloc(capacity * sizeof(int));
	foreach (cell, subjects)
	{
		SkvSubject *subject = lfirst(cell);

		subject->values = palloc(capacity * sizeof(Datum));
		subject->states = palloc(capacity * sizeof(uint8));
	}
	for (int i = 0; i < list_length(tables); i++)
		if (shares[i] > 0)
			sample_table(&sampler, shape, list_nth(tables, i), i, shares[i]);
	return sample;
}

static Datum
fetch_value(VacAttrStatsP stats, int row, bool *isnull)
{
	*isnull = stats->exprnulls[row];
	return stats->exprvals[row];
}

/* The room that a value takes in a tuple of the executor, where none of ours is toasted. */
static Size
width_in_tuple(Form_pg_type type, Datum value)
{
	Size width = toast_raw_datum_size(value);
	Size packed = width - VARHDRSZ + VARHDRSZ_SHORT;

	if (type->typstorage != TYPSTORAGE_PLAIN && packed <= VARATT_SHORT_MAX)
		return packed;
	return Min(width, (Size) MAX_WIDTH);
}

/*
 * The planner takes a column's width for that of every row, NULL or not.  Heap
 * bounds that error by toasting; we spread what it would toast over all rows.
 */
static int32
average_width(const VacAttrStats *stats, int count)
{
	double inline_sum = 0;
	double excess_sum = 0;
	int measured = 0;

	for (int row = 0; row < count; row++)
		if (!stats->exprnulls[row])
		{
			Size width = width_in_tuple(stats->attrtype, stats->exprvals[row]);
			Size kept = width > TOAST_TUPLE_THRESHOLD ? TOAST_POINTER_SIZE : width;

			inline_sum += (double) kept;
			excess_sum += (double) (width - kept);
			measured++;
		}
	return measured > 0 ? (int32) (inline_sum / measured + excess_sum / count) : 0;
}

bool
skv_sample_describe(const SkvSample *sample, SkvSubject *subject)
{
	VacAttrStats *stats = subject->stats;
	int count = 0;

	stats->anl_context = CurrentMemoryContext;
	stats->exprvals = palloc(sample->count * sizeof(Datum));
	stats->exprnulls = palloc(sample->count * sizeof(bool));
	stats->rowstride = 1;
	for (int row = 0; row < sample->count; row++)
	{
		if (subject->states[row] == SKV_SAMPLED_NOTHING)
			continue;
		stats->exprvals[count] = subject->values[row];
		stats->exprnulls[count++] = subject->states[row] == SKV_SAMPLED_NULL;
	}
	if (count == 0)
		return false;
	stats->compute_stats(stats, fetch_value, count, Max(sample->total, count));
	if (stats->attrtype->typlen == -1)
		stats->stawidth = average_width(stats, count);
	if (subject->distinct != 0)
		stats->stadistinct = subject->distinct;
	return stats->stats_valid;
}
