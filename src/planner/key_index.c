/*
 * key_index.c
 *		The pack key, shown to the planner as an index.
 *
 * The server knows which clauses a btree can serve: it commutes them, derives
 * bounds from LIKE, finds join clauses through equivalences, and holds back
 * what row-level security forbids.  So we describe the key as a btree, let the
 * server build paths for it, and note the clauses of each as it asks for the
 * cost.  Those paths are thrown away, and the index is in no plan.
 *
 * Text is in byte order whatever its collation.  Such a column is therefore
 * shown twice: under its own collation, and after all the others under "C".
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"
#include "utils/pg_locale.h"
#include "utils/rel.h"
#include "utils/typcache.h"

#include "compat.h"
#include "base/zone.h"
#include "planner/key_index.h"

typedef struct KeyIndex
{
	IndexOptInfo info; /* first, so that a path leads back here */
	int attnums[INDEX_MAX_KEYS];
	int key_columns[INDEX_MAX_KEYS];
	Oid opfamilies[INDEX_MAX_KEYS];
	Oid opcintypes[INDEX_MAX_KEYS];
	Oid collations[INDEX_MAX_KEYS];
	bool all_false[INDEX_MAX_KEYS];
	List *candidates;
} KeyIndex;

void
skv_search_key(const SkvScanTarget *target, Relation table, SkvSearchKey *key)
{
	key->target = target;
	for (key->ncolumns = 0; key->ncolumns < target->key.ncolumns; key->ncolumns++)
	{
		const SkvKeyColumn *stored = &target->key.columns[key->ncolumns];
		Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(table), stored->attnum - 1);
		SkvSearchColumn *column = &key->columns[key->ncolumns];
		TypeCacheEntry *type;

		if (stored->order == SKV_ORDER_OPAQUE || attribute->attisdropped)
			break;
		type = lookup_type_cache(getBaseType(attribute->atttypid), TYPECACHE_BTREE_OPFAMILY);

		/* A class that a user made the default may order the type in any way. */
		if (!OidIsValid(type->btree_opf) || type->btree_opf >= FirstNormalObjectId)
			break;
		column->var = makeVar((int) target->rel->relid, stored->attnum, attribute->atttypid,
							  attribute->atttypmod, attribute->attcollation, 0);
		column->opfamily = type->btree_opf;
		column->opcintype = type->btree_opintype;
		column->ordered = stored->order != SKV_ORDER_IMAGE;
	}
}

static void
init_index(KeyIndex *index, RelOptInfo *rel)
{
	IndexOptInfo *info = &index->info;

	memset(index, 0, sizeof(KeyIndex));
	NodeSetTag(info, T_IndexOptInfo);
	info->rel = rel;
	info->relam = BTREE_AM_OID;
	info->indexkeys = index->attnums;
	info->opfamily = index->opfamilies;
	info->opcintype = index->opcintypes;
	info->indexcollations = index->collations;
	info->reverse_sort = index->all_false;
	info->nulls_first = index->all_false;
	info->canreturn = index->all_false;
	info->indrestrictinfo = rel->baserestrictinfo;
	info->amoptionalkey = true;
	info->amsearcharray = true;
	info->amsearchnulls = true;
	info->amhasgettuple = true;
}

static void
add_column(KeyIndex *index, const SkvSearchKey *key, int number, Oid collation)
{
	const SkvSearchColumn *column = &key->columns[number];
	int place = index->info.ncolumns++;

	index->info.nkeycolumns++;
	index->key_columns[place] = number;
	index->attnums[place] = column->var->varattno;
	index->opfamilies[place] = column->opfamily;
	index->opcintypes[place] = column->opcintype;
	index->collations[place] = collation;
	index->info.indextlist =
		lappend(index->info.indextlist,
				makeTargetEntry((Expr *) column->var, (AttrNumber) (place + 1), NULL, false));
}

/* Stands in for the index method's cost estimate. */
static void
note_candidate(PlannerInfo *root, IndexPath *path, double loops, Cost *startup, Cost *total,
			   Selectivity *selectivity, double *correlation, double *pages)
{
	KeyIndex *index = (KeyIndex *) path->indexinfo;
	SkvCandidate *candidate = palloc0(sizeof(SkvCandidate));
	ListCell *cell;

	foreach (cell, path->indexclauses)
	{
		IndexClause *matched = lfirst_node(IndexClause, cell);
		IndexClause *clause = memcpy(palloc(sizeof(IndexClause)), matched, sizeof(IndexClause));
		ListCell *place;

		clause->indexcol = (AttrNumber) index->key_columns[matched->indexcol];
		clause->indexcols = NIL;
		foreach (place, matched->indexcols)
			clause->indexcols =
				lappend_int(clause->indexcols, index->key_columns[lfirst_int(place)]);
		candidate->clauses = lappend(candidate->clauses, clause);
	}
	candidate->outer = PATH_REQ_OUTER(&path->path);
	candidate->loops = loops;
	index->candidates = lappend(index->candidates, candidate);
	*startup = *total = *selectivity = *correlation = *pages = 0;
}

List *
skv_find_candidates(const SkvSearchKey *key)
{
	RelOptInfo *rel = key->target->rel;
	List *indexes = rel->indexlist;
	List *paths = rel->pathlist;
	KeyIndex index;

	if (key->ncolumns == 0)
		return NIL;
	init_index(&index, rel);
	index.info.amcostestimate = note_candidate;
	for (int i = 0; i < key->ncolumns; i++)
		add_column(&index, key, i, key->columns[i].var->varcollid);
	for (int i = 0; i < key->ncolumns && index.info.ncolumns < INDEX_MAX_KEYS; i++)
	{
		if (OidIsValid(index.collations[i]) && index.collations[i] != C_COLLATION_OID)
			add_column(&index, key, i, C_COLLATION_OID);
	}

	rel->indexlist = list_make1(&index.info);
	rel->pathlist = NIL;
	create_index_paths(key->target->root, rel);
	rel->indexlist = indexes;
	rel->pathlist = paths;
	return index.candidates;
}

/* The server takes a column that equals a constant to have one value; two local times can. */
static bool
equals_an_instant(const SkvSearchKey *key, const SkvSearchColumn *column)
{
	ListCell *cell;

	foreach (cell, key->target->rel->baserestrictinfo)
	{
		RestrictInfo *condition = lfirst(cell);
		OpExpr *clause = (OpExpr *) condition->clause;
		Oid left;
		Oid right;

		if (!IsA(clause, OpExpr) ||
			get_op_opfamily_strategy(clause->opno, column->opfamily) != BTEqualStrategyNumber)
			continue;
		op_input_types(clause->opno, &left, &right);
		if (column->opcintype != TIMESTAMPTZOID &&
			skv_compares_by_zone((SkvCompared){left, right}) &&
			list_member(pull_var_clause((Node *) clause, PVC_RECURSE_PLACEHOLDERS), column->var))
			return true;
	}
	return false;
}

List *
skv_key_pathkeys(const SkvSearchKey *key, int nfixed, ScanDirection direction)
{
	PlannerInfo *root = key->target->root;
	RelOptInfo *rel = key->target->rel;
	KeyIndex index;

	if (!has_useful_pathkeys(root, rel))
		return NIL;
	init_index(&index, rel);
	index.info.sortopfamily = index.opfamilies;
	for (int i = 0; i < key->ncolumns; i++)
	{
		Oid collation = key->columns[i].var->varcollid;

		/* A column with one value is in order whatever its type and collation. */
		if (i >= nfixed && (!key->columns[i].ordered || equals_an_instant(key, &key->columns[i])))
			break;
		if (i >= nfixed && OidIsValid(collation) && !skv_collation_is_c(collation))
			collation = C_COLLATION_OID;
		add_column(&index, key, i, collation);
	}
	return truncate_useless_pathkeys(root, rel, build_index_pathkeys(root, &index.info, direction));
}
