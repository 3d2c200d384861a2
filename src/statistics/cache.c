/*
 * cache.c
 *		The sealed statistics that a backend has opened.
 *
 * Answers are kept by table.  A table's go together: when its relcache entry is
 * invalidated, which whoever changes its notes sees to, or when it is the least
 * recently used and the cache is full.  Those with composite values go when any
 * relation is invalidated, since it may be one of their types.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "lib/ilist.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "statistics/cache.h"
#include "statistics/row_types.h"
#include "statistics/stored.h"
#include "statistics/subject.h"

/* The server's own cache of pg_statistic, which this stands in for, has no limit. */
#define CACHE_SIZE ((Size) 2 * 1024 * 1024)

typedef struct Answer
{
	struct Answer *next;
	Oid source;
	int column;
	bool found;
	bool composite;
	int32 width;
	HeapTuple tuple; /* NULL unless it was asked for */
} Answer;

typedef struct CachedTable
{
	Oid relid;
	dlist_node by_use;
	Answer *answers;
} CachedTable;

static MemoryContext cache_context;
static HTAB *tables;
static dlist_head tables_by_use = DLIST_STATIC_INIT(tables_by_use);
static Size cached_bytes;
static uint64 invalidations;
static List *with_composites; /* OIDs of tables, which may have gone since */

static void
release(void *chunk)
{
	cached_bytes -= GetMemoryChunkSpace(chunk);
	pfree(chunk);
}

static void
forget_table(CachedTable *table)
{
	while (table->answers != NULL)
	{
		Answer *answer = table->answers;

		table->answers = answer->next;
		if (answer->tuple != NULL)
			release(answer->tuple);
		release(answer);
	}
	dlist_delete(&table->by_use);
	hash_search(tables, &table->relid, HASH_REMOVE, NULL);
}

static void
forget_least_used(void)
{
	forget_table(dlist_tail_element(CachedTable, by_use, &tables_by_use));
}

static void
forget_all(void)
{
	invalidations++;
	while (!dlist_is_empty(&tables_by_use))
		forget_least_used();
}

static CachedTable *
find_table(Oid relid)
{
	return tables ? hash_search(tables, &relid, HASH_FIND, NULL) : NULL;
}

static void
forget_if_cached(Oid relid)
{
	CachedTable *table = find_table(relid);

	if (table != NULL)
		forget_table(table);
}

void
skv_statistics_invalidate(Oid relid)
{
	invalidations++;
	if (!OidIsValid(relid))
		forget_all();
	forget_if_cached(relid);
	for (; with_composites != NIL; with_composites = list_delete_last(with_composites))
		forget_if_cached(llast_oid(with_composites));
}

void
skv_statistics_cache_init(void)
{
	skv_keyring_on_lock(forget_all);
}

static Answer *
find_answer(const SkvQuestion *question)
{
	CachedTable *table = find_table(RelationGetRelid(question->table));

	if (table == NULL)
		return NULL;
	dlist_move_head(&tables_by_use, &table->by_use);
	for (Answer *answer = table->answers; answer != NULL; answer = answer->next)
		if (answer->source == question->source && answer->column == question->column)
			return answer;
	return NULL;
}

static CachedTable *
enter_table(Oid relid)
{
	CachedTable *table;
	bool found;

	if (tables == NULL)
	{
		HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(CachedTable)};

		cache_context = AllocSetContextCreate(CacheMemoryContext, "securekv statistics cache",
											  ALLOCSET_DEFAULT_MINSIZE, ALLOCSET_DEFAULT_INITSIZE,
											  CACHE_SIZE / 16);
		control.hcxt = cache_context;
		tables = hash_create("securekv statistics by table", 16, &control,
							 HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	table = hash_search(tables, &relid, HASH_ENTER, &found);
	if (!found)
	{
		table->answers = NULL;
		dlist_push_head(&tables_by_use, &table->by_use);
	}
	return table;
}

static void
remember(const SkvQuestion *question, const Answer *fresh)
{
	Answer *answer;

	/* Room is made first, so that a table larger than the cache still keeps its last answer. */
	while (cached_bytes > CACHE_SIZE)
		forget_least_used();
	answer = find_answer(question);
	if (answer == NULL)
	{
		CachedTable *table = enter_table(RelationGetRelid(question->table));

		answer = MemoryContextAlloc(cache_context, sizeof(Answer));
		*answer = *fresh;
		answer->tuple = NULL;
		answer->next = table->answers;
		table->answers = answer;
		cached_bytes += GetMemoryChunkSpace(answer);
	}
	if (fresh->tuple != NULL && answer->tuple == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(cache_context);

		if (fresh->composite)
			with_composites =
				list_append_unique_oid(with_composites, RelationGetRelid(question->table));
		answer->tuple = heap_copytuple(fresh->tuple);
		cached_bytes += GetMemoryChunkSpace(answer->tuple);
		MemoryContextSwitchTo(caller);
	}
}

/* A note outlasts DDL, and DDL that is rolled back, so it may describe another type. */
static SkvStatistic *
read_statistic(const SkvQuestion *question)
{
	AttrNumber attnum = (AttrNumber) abs(question->column);
	SkvStatistic *statistic;
	Oid collation;
	int32 typmod;
	Oid type;

	if (get_rel_relkind(question->source) == RELKIND_INDEX)
	{
		Relation index = index_open(question->source, AccessShareLock);
		SkvNoteName name = skv_index_note(index, question->column);

		/* The name covers the types. */
		index_close(index, AccessShareLock);
		return skv_statistics_read(question->table, name);
	}
	statistic = skv_statistics_read(
		question->table,
		skv_column_note(question->column < 0 ? question->source : InvalidOid, attnum));
	if (statistic == NULL)
		return NULL;
	get_atttypetypmodcoll(question->source, attnum, &type, &typmod, &collation);
	return statistic->header.type == type && statistic->header.collation == collation ? statistic
																					  : NULL;
}

/* Leaves out values that were not formed by today's row types.  False if the type has none. */
static bool
check_row_types(SkvStatistic *statistic)
{
	SkvBytes now = skv_describe_row_types(statistic->header.type);

	if (now.len != statistic->row_types.len ||
		memcmp(now.data, statistic->row_types.data, now.len) != 0)
		statistic->header.nslots = 0;
	return now.len > 0 || statistic->row_types.len > 0;
}

/* The answer's tuple is the caller's. */
static Answer
open_answer(const SkvQuestion *question, bool with_tuple)
{
	Answer answer = {.source = question->source, .column = question->column};
	MemoryContext scratch;
	MemoryContext caller;
	SkvStatistic *statistic;
	uint64 before;

	if (!skv_keyring_try_load())
		return answer;
	before = invalidations;
	scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv statistics", ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(scratch);
	statistic = read_statistic(question);

	/* An extension's estimators count on all that its ANALYZE stores, and may crash on less. */
	if (statistic != NULL &&
		(statistic->whole || !skv_type_has_own_statistics(statistic->header.type)))
	{
		answer.found = true;
		answer.composite = with_tuple && check_row_types(statistic);
		answer.width = statistic->header.width;
		answer.tuple = with_tuple ? skv_statistic_to_tuple(statistic) : NULL;
	}
	MemoryContextSwitchTo(caller);
	answer.tuple = heap_copytuple(answer.tuple);
	MemoryContextDelete(scratch);
	if (invalidations == before)
		remember(question, &answer);
	return answer;
}

HeapTuple
skv_cached_statistics(const SkvQuestion *question)
{
	Answer *answer = find_answer(question);

	if (answer != NULL && (answer->tuple != NULL || !answer->found))
		return heap_copytuple(answer->tuple);
	return open_answer(question, true).tuple;
}

int32
skv_cached_width(const SkvQuestion *question)
{
	Answer *answer = find_answer(question);

	return answer != NULL ? answer->width : open_answer(question, false).width;
}
