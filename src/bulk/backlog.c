/*
 * backlog.c
 *		Bulk insertions that arrive out of key order.
 *
 * A batch of random keys gives each of many leaves one entry, and every few
 * batches each of those leaves is compressed again.  Once a statement is seen
 * to do that, its rows and index entries are sorted instead, and put when it
 * ends, so that each leaf is written once.
 *
 * Until then they exist only as version tuples, which no one can reach: other
 * sessions go by indexes and by the row tree, and this one stores them before it
 * runs any other statement (B1).  If the statement fails, nothing of them is left
 * to erase.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"

#include "bulk/index_backlog.h"
#include "bulk/blind.h"
#include "bulk/entries.h"
#include "bulk/backlog.h"
#include "table/store.h"
#include "tree/cursor.h"
#include "tree/sort.h"

/* A batch that takes more leaf edits than this is scattered. */
#define SCATTERED(rows) (12 + (rows) / 16)

/* A long load is put in growing stages, so that a duplicate early in it is not found only at its
 * end. */
#define FIRST_STAGE 1000000
#define STAGE_GROWTH 4

typedef struct Backlog
{
	MemoryContext context;
	MemoryContextCallback forget;
	SubTransactionId owner;
	ResourceOwner resources;
	bool storing;
	ErrorData *failure; /* of an attempt to store it, which a nested statement may have caught */
	SkvCompanion *companion;
	SkvSort *rows;
	SkvSort *locator;
	SkvIndexBacklog *indexes;
	int64 count;
} Backlog;

/* The statement that last stored a row. */
typedef struct Statement
{
	Oid table;
	TransactionId xid;
	CommandId command;
	int64 nrows;
	bool scattered; /* its last batch that was not held back was */
} Statement;

static Backlog *backlog = NULL;
static Statement statement;

bool
skv_backlog_exists(void)
{
	return backlog != NULL;
}

static void
forget_backlog(void *arg)
{
	if (backlog == arg)
		backlog = NULL;
}

/* A partition's rows can be read by the triggers of its parent and its siblings. */
static bool
may_be_read_meanwhile(Relation table)
{
	const TriggerDesc *triggers = table->trigdesc;

	return table->rd_rel->relispartition || !skv_table_is_blind(table) ||
		   (triggers != NULL &&
			(triggers->trig_insert_before_row || triggers->trig_insert_after_row ||
			 triggers->trig_insert_after_statement));
}

static void
begin_backlog(Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurTransactionContext, "securekv backlog", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvIndexBacklog *indexes = skv_index_backlog_begin(table, maintenance_work_mem / 4);

	if (indexes != NULL)
	{
		Backlog *new = palloc0(sizeof(Backlog));

		new->context = context;
		new->owner = GetCurrentSubTransactionId();
		new->resources = CurrentResourceOwner;
		new->indexes = indexes;
		new->companion = skv_companion_open_to_write(table);
		new->rows = skv_sort_begin(&new->companion->trees[SKV_ROWS], maintenance_work_mem / 2);
		new->locator =
			skv_sort_begin(&new->companion->trees[SKV_LOCATOR], maintenance_work_mem / 4);
		new->forget = (MemoryContextCallback){.func = forget_backlog, .arg = new};
		MemoryContextRegisterResetCallback(context, &new->forget);
		backlog = new;
	}
	MemoryContextSwitchTo(caller);
	if (indexes == NULL)
		MemoryContextDelete(context);
}

static bool
is_backlog_of(Relation table)
{
	return backlog != NULL && backlog->companion->table == table &&
		   backlog->owner == GetCurrentSubTransactionId();
}

static void
put_sorted(SkvSort *sort, SkvTree *tree)
{
	const SkvEntry *entries;
	int count;

	while ((count = skv_sort_next(sort, &entries)) > 0)
		skv_tree_put(tree, entries, count, SKV_PUT_PACKED);
	skv_sort_end(sort);
}

static void
raise_failure(void)
{
	if (backlog->failure != NULL)
		ReThrowError(backlog->failure);
}

/* A nested statement may be in a subtransaction, but the work belongs to the backlog's owner. */
static void
store_backlog(void)
{
	ResourceOwner resources = CurrentResourceOwner;
	MemoryContext caller;

	raise_failure();
	if (backlog->storing)
		return;
	backlog->storing = true;
	caller = MemoryContextSwitchTo(backlog->context);
	CurrentResourceOwner = backlog->resources;
	PG_TRY();
	{
		put_sorted(backlog->rows, &backlog->companion->trees[SKV_ROWS]);
		put_sorted(backlog->locator, &backlog->companion->trees[SKV_LOCATOR]);
		skv_index_backlog_finish(backlog->indexes);
		skv_companion_close(backlog->companion);
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(backlog->context);
		backlog->failure = CopyErrorData();
		CurrentResourceOwner = resources;
		PG_RE_THROW();
	}
	PG_END_TRY();
	CurrentResourceOwner = resources;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(backlog->context);
}

void
skv_backlog_finish(Relation table)
{
	if (is_backlog_of(table))
		store_backlog();
}

void
skv_store_backlog_first(SkvCall *call)
{
	if (backlog != NULL && IsTransactionState())
		store_backlog();
	skv_proceed(call);
}

static void
hold_back(const SkvNewRows *batch)
{
	const SkvLayout *layout = batch->companion->layout;

	for (const SkvRow *row = batch->rows; row < batch->rows + batch->count; row++)
	{
		SkvField fields[SKV_MAX_KEY_FIELDS];
		SkvEntry locator = skv_row_locator(layout, row, fields);

		/* Chunks may not be written before their row, and are too large to wait. */
		if (row->entry.fields[SKV_MAP_FIELD(layout->nkeys)].data != NULL)
		{
			skv_store_rows(batch->companion, row, 1, 0);
			continue;
		}
		skv_sort_add(backlog->rows, &row->entry);
		if (layout->nkeys > 0)
			skv_sort_add(backlog->locator, &locator);
	}
	skv_index_backlog_add(backlog->indexes, batch->slots, batch->count, statement.nrows + 1);
	backlog->count += batch->count;
}

void
skv_backlog_count(Relation table, CommandId command, int rows)
{
	Statement current = {RelationGetRelid(table), GetCurrentTransactionId(), command, 0, false};

	if (statement.table != current.table || statement.xid != current.xid ||
		statement.command != command)
		statement = current;
	statement.nrows += rows;
}

void
skv_backlog_store(const SkvNewRows *batch)
{
	Relation table = batch->companion->table;
	int64 edits = skv_tree_usage.edits;

	skv_backlog_count(table, batch->command, 0);
	if (is_backlog_of(table) &&
		(backlog->failure != NULL || skv_index_backlog_is_contested(backlog->indexes) ||
		 backlog->count >= Max(FIRST_STAGE, STAGE_GROWTH * (statement.nrows - backlog->count))))
		store_backlog();
	if (statement.scattered && backlog == NULL && !may_be_read_meanwhile(table))
		begin_backlog(table);

	/* A batch that is spread over many partitions would repack the last leaf of each for a row. */
	if (is_backlog_of(table))
		hold_back(batch);
	else if (table->rd_rel->relispartition && batch->count < SKV_LEAST_RUN)
		skv_store_rows(batch->companion, batch->rows, batch->count, 0);
	else
	{
		skv_store_rows(batch->companion, batch->rows, batch->count, SKV_PUT_PACKED);
		if (!batch->routed)
			skv_put_entries_ahead(&(SkvShare){table, batch->slots, batch->count}, 1);
		statement.scattered = skv_tree_usage.edits - edits > SCATTERED(batch->count);
	}
	statement.nrows += batch->count;
}
