/*
 * trust.c
 *		Which of an index's code a purge may run.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/nbtree.h"
#include "access/transam.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "base/types.h"
#include "index/trust.h"

bool
skv_function_is_trusted(Oid function)
{
	HeapTuple tuple;
	Oid language;

	if (function < FirstNormalObjectId)
		return OidIsValid(function);
	tuple = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	if (!HeapTupleIsValid(tuple))
		return false;
	language = ((Form_pg_proc) GETSTRUCT(tuple))->prolang;
	ReleaseSysCache(tuple);
	return language == ClanguageId || language == INTERNALlanguageId;
}

static bool
is_untrusted(Oid function, void *context)
{
	return !skv_function_is_trusted(function);
}

/* A dead row's composite value may be of a form that its type had only until a rollback. */
static bool
holds_composites(Oid type)
{
	ListCell *cell;

	foreach (cell, skv_types_within(type))
		if (get_typtype(lfirst_oid(cell)) == TYPTYPE_COMPOSITE)
			return true;
	return false;
}

/* A domain's checks may call anything. */
static bool
calls_untrusted(Node *node, void *context)
{
	if (node != NULL && IsA(node, Var))
		return holds_composites(((Var *) node)->vartype);
	return node != NULL &&
		   (IsA(node, CoerceToDomain) || check_functions_in_node(node, is_untrusted, context) ||
			expression_tree_walker(node, calls_untrusted, context));
}

bool
skv_expression_is_trusted(Node *expression)
{
	return !calls_untrusted(expression, NULL);
}

/* The relation cache has them simplified, which runs functions and inlines others. */
Node *
skv_index_as_written(Relation rel, AttrNumber expressions_or_predicate)
{
	bool isnull;
	Datum source =
		SysCacheGetAttr(INDEXRELID, rel->rd_indextuple, expressions_or_predicate, &isnull);

	return isnull ? NULL : stringToNode(TextDatumGetCString(source));
}

/* Containers compare what they contain.  A row type can gain, at any time, a field with no order.
 */
bool
skv_comparison_may_fail(Oid function, Oid type)
{
	TypeCacheEntry *cache;

	switch (function)
	{
		case F_BTRECORDCMP:
		case F_BTRECORDIMAGECMP:
			return true;
		case F_BTARRAYCMP:
			type = get_base_element_type(type);
			return !OidIsValid(type) ||
				   skv_comparison_may_fail(lookup_type_cache(type, TYPECACHE_CMP_PROC)->cmp_proc,
										   type);
		case F_MULTIRANGE_CMP:
			return skv_comparison_may_fail(F_RANGE_CMP, get_multirange_range(getBaseType(type)));
		case F_RANGE_CMP:
			cache = lookup_type_cache(getBaseType(type), TYPECACHE_RANGE_INFO);
			return cache->rngelemtype == NULL ||
				   skv_comparison_may_fail(cache->rng_cmp_proc_finfo.fn_oid,
										   cache->rngelemtype->type_id);
		default:
			return !skv_function_is_trusted(function);
	}
}

bool
skv_index_order_may_fail(Relation index)
{
	for (int i = 0; i < IndexRelationGetNumberOfKeyAttributes(index); i++)
		if (skv_comparison_may_fail(index_getprocid(index, (AttrNumber) (i + 1), BTORDER_PROC),
									TupleDescAttr(RelationGetDescr(index), i)->atttypid))
			return true;
	return false;
}
