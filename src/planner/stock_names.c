/*
 * stock_names.c
 *		Showing queries the stock names of index methods, under securekv.transparent.
 *
 * The catalog must keep the true method, or btree's routines would be run on our
 * files.  So a query is changed as it goes to the planner, with its views already
 * expanded: pg_class.relam, pg_get_indexdef() and pg_get_constraintdef() go through
 * the functions of sql/stock_names.c.  Storage sees none of this, and what is
 * missed here only shows the true name.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "catalog/pg_class.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "parser/parsetree.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/transparent.h"
#include "planner/stock_names.h"

typedef struct Renaming
{
	Oid schema;	   /* the extension's */
	List *queries; /* those around the node at hand, the innermost first */
} Renaming;

/* The name of our function that takes the same arguments as this one of core's, or NULL. */
static const char *
stand_in_for(Oid function)
{
	switch (function)
	{
		case F_PG_GET_INDEXDEF_OID:
		case F_PG_GET_INDEXDEF_OID_INT4_BOOL:
			return "securekv_stock_indexdef";
		case F_PG_GET_CONSTRAINTDEF_OID:
		case F_PG_GET_CONSTRAINTDEF_OID_BOOL:
			return "securekv_stock_constraintdef";
		default:
			return NULL;
	}
}

static bool
is_pg_class(const RangeTblEntry *entry)
{
	return entry->rtekind == RTE_RELATION && entry->relid == RelationRelationId;
}

static bool
may_see_names(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	if (IsA(node, RangeTblEntry))
		return is_pg_class((RangeTblEntry *) node);
	if (IsA(node, FuncExpr) && stand_in_for(((FuncExpr *) node)->funcid) != NULL)
		return true;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, may_see_names, NULL, QTW_EXAMINE_RTES_BEFORE);
	return expression_tree_walker(node, may_see_names, NULL);
}

/* InvalidOid if the database lacks the extension. */
static Oid
our_schema(void)
{
	HeapTuple tuple = SearchSysCache1(AMNAME, CStringGetDatum("securekv"));
	Oid handler;

	if (!HeapTupleIsValid(tuple))
		return InvalidOid;
	handler = ((Form_pg_am) GETSTRUCT(tuple))->amhandler;
	ReleaseSysCache(tuple);
	return get_func_namespace(handler);
}

/*
 * InvalidOid until the extension is updated.  Until then anyone who may create
 * in its schema can take the name; but only a superuser can with a function in C.
 */
static Oid
our_function(Oid schema, const char *name, const Oid *types, int count)
{
	HeapTuple tuple =
		SearchSysCache3(PROCNAMEARGSNSP, CStringGetDatum(name),
						PointerGetDatum(buildoidvector(types, count)), ObjectIdGetDatum(schema));
	Form_pg_proc form;
	Oid function;

	if (!HeapTupleIsValid(tuple))
		return InvalidOid;
	form = (Form_pg_proc) GETSTRUCT(tuple);
	function = form->prolang == ClanguageId ? form->oid : InvalidOid;
	ReleaseSysCache(tuple);
	return function;
}

static void
redirect_call(FuncExpr *call, const Renaming *renaming)
{
	const char *name = stand_in_for(call->funcid);
	Oid function;
	Oid *types;
	int count;

	if (name == NULL)
		return;
	(void) get_func_signature(call->funcid, &types, &count);
	function = our_function(renaming->schema, name, types, count);
	if (OidIsValid(function))
		call->funcid = function;
}

static Node *
wrap_if_method(Var *column, const Renaming *renaming)
{
	const Query *query = list_nth(renaming->queries, (int) column->varlevelsup);
	Oid function;

	if (column->varattno != Anum_pg_class_relam ||
		!is_pg_class(rt_fetch(column->varno, query->rtable)))
		return (Node *) column;
	function = our_function(renaming->schema, "securekv_stock_method", &column->vartype, 1);
	if (!OidIsValid(function))
		return (Node *) column;
	return (Node *) makeFuncExpr(function, column->vartype, list_make1(column), InvalidOid,
								 InvalidOid, COERCE_EXPLICIT_CALL);
}

static bool
writes_pg_class(Node *node, void *unused)
{
	Query *query = (Query *) node;

	if (node == NULL)
		return false;
	if (!IsA(node, Query))
		return expression_tree_walker(node, writes_pg_class, NULL);
	return (query->resultRelation > 0 &&
			is_pg_class(rt_fetch(query->resultRelation, query->rtable))) ||
		   writes_pg_class((Node *) query->cteList, NULL);
}

static Node *
rename_in(Node *node, void *context)
{
	Renaming *renaming = context;

	if (node == NULL)
		return NULL;
	if (IsA(node, Query))
	{
		Renaming inner = {renaming->schema, lcons(node, list_copy(renaming->queries))};

		return (Node *) query_tree_mutator((Query *) node, rename_in, &inner, 0);
	}
	node = expression_tree_mutator(node, rename_in, context);
	if (IsA(node, FuncExpr))
		redirect_call((FuncExpr *) node, renaming);
	return IsA(node, Var) ? wrap_if_method((Var *) node, renaming) : node;
}

pg_attribute_hot Query *
skv_with_stock_names(Query *query)
{
	Renaming renaming = {0};

	/* Whoever edits the catalog must not copy a stock method into it unawares. */
	if (!skv_transparent() || !may_see_names((Node *) query, NULL) ||
		writes_pg_class((Node *) query, NULL))
		return query;
	renaming.schema = our_schema();
	return OidIsValid(renaming.schema) ? (Query *) rename_in((Node *) query, &renaming) : query;
}
