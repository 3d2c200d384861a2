/*
 * whole_rows.c
 *		Indexes that read whole rows, and so outlive a column whose values they hold.
 *
 * A dropped column's values are dead (E4), and so is what was computed from them.
 * Core drops an index that names the column, but not one on `t` or on `f(t)`.
 * Only its expression can make its keys anew, and a purge runs none; so the
 * statement that drops the column does.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/relation.h"
#include "access/sysattr.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "compat.h"
#include "ddl/method.h"
#include "ddl/whole_rows.h"
#include "index/index.h"

static bool
reads_whole_rows(Relation index)
{
	Bitmapset *columns = NULL;

	pull_varattnos((Node *) RelationGetIndexExpressions(index), 1, &columns);
	pull_varattnos((Node *) RelationGetIndexPredicate(index), 1, &columns);
	return bms_is_member(InvalidAttrNumber - FirstLowInvalidHeapAttributeNumber, columns);
}

static void
add_context(void *name)
{
	errcontext("while rebuilding index \"%s\", which holds values of a dropped column",
			   (char *) name);
}

static void
rebuild(Oid index)
{
	ErrorContextCallback context = {error_context_stack, add_context, get_rel_name(index)};
	ReindexParams params = {0};

	error_context_stack = &context;
	skv_reindex_index(index, get_rel_persistence(index), &params);
	error_context_stack = context.previous;
	CommandCounterIncrement();
}

void
skv_rebuild_whole_row_indexes(Oid relid)
{
	Relation table;
	List *indexes;
	ListCell *cell;

	if (!skv_stores_packs(relid))
		return;
	table = relation_open(relid, NoLock);
	indexes = RELATION_IS_OTHER_TEMP(table) ? NIL : RelationGetIndexList(table);
	relation_close(table, NoLock);
	foreach (cell, indexes)
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);
		bool stale = skv_is_our_index(index) && reads_whole_rows(index);

		index_close(index, NoLock);
		if (stale)
			rebuild(lfirst_oid(cell));
	}
}
