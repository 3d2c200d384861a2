/*
 * blind.c
 *		The functions, expressions and plans that cannot see a statement's own rows.
 *
 * A declared volatility proves nothing of a user's function, since it can call a
 * volatile one, which sees every row so far.  A type counts too, because making a
 * value of it runs the constraints of each domain within.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_trigger.h"
#include "catalog/pg_type.h"
#include "fmgr.h"
#include "foreign/foreign.h"
#include "miscadmin.h"
#include "nodes/execnodes.h"
#include "nodes/extensible.h"
#include "nodes/nodeFuncs.h"
#include "utils/lsyscache.h"
#include "utils/partcache.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "base/scratch.h"
#include "base/types.h"
#include "bulk/blind.h"
#include "table/access.h"

/* Volatile, but they neither read a table nor wait.  A source calls them in its own order still. */
static const char *const generators[] = {
	"clock_timestamp", "currval",		"gen_random_uuid", "lastval", "nextval",
	"random",		   "random_normal", "timeofday",	   "uuidv4",  "uuidv7"};

/* `in_source` points to a bool, here and below. */
static bool expression_looks(Node *node, void *in_source);

static bool
is_generator(const char *name)
{
	for (size_t i = 0; i < lengthof(generators); i++)
		if (strcmp(name, generators[i]) == 0)
			return true;
	return false;
}

/* table_to_xml() and its kin are stable, but run queries. */
static bool
function_looks(Oid function, void *in_source)
{
	HeapTuple row = SearchSysCache1(PROCOID, ObjectIdGetDatum(function));
	Form_pg_proc form;
	bool blind;

	if (!HeapTupleIsValid(row))
		return true;
	form = (Form_pg_proc) GETSTRUCT(row);
	if (function >= FirstNormalObjectId)
		blind = form->prolang == ClanguageId && form->provolatile == PROVOLATILE_IMMUTABLE;
	else if (form->provolatile == PROVOLATILE_VOLATILE)
		blind = *(bool *) in_source && is_generator(NameStr(form->proname));
	else
		blind = strstr(NameStr(form->proname), "_to_xml") == NULL;
	ReleaseSysCache(row);
	return !blind;
}

static bool
domain_looks(Oid type)
{
	/* The memory context keeps a pointer to this. */
	DomainConstraintRef *domain = palloc(sizeof(DomainConstraintRef));
	ListCell *cell;

	InitDomainConstraintRef(type, domain, CurrentMemoryContext, false);
	foreach (cell, domain->constraints)
		if (expression_looks((Node *) ((DomainConstraintState *) lfirst(cell))->check_expr,
							 &(bool){false}))
			return true;
	return false;
}

static bool
type_looks(Oid type)
{
	ListCell *cell;

	foreach (cell, skv_types_within(type))
		if (get_typtype(lfirst_oid(cell)) == TYPTYPE_DOMAIN && domain_looks(lfirst_oid(cell)))
			return true;
	return false;
}

static bool
any_type_looks(const List *types)
{
	ListCell *cell;

	foreach (cell, types)
		if (type_looks(lfirst_oid(cell)))
			return true;
	return false;
}

/* What a node does itself, apart from its arguments and its functions. */
static bool
node_looks(Node *node, bool in_source)
{
	switch (nodeTag(node))
	{
		case T_CoerceToDomain:
		case T_CoerceViaIO:
		case T_FuncExpr:
		case T_OpExpr:
			return type_looks(exprType(node));
		case T_RangeTblFunction:
			return any_type_looks(((RangeTblFunction *) node)->funccoltypes);
		case T_NextValueExpr:
		case T_SubLink:
		case T_SubPlan:
			return !in_source;
		case T_Aggref:
		case T_ArrayCoerceExpr:
		case T_ArrayExpr:
		case T_BoolExpr:
		case T_BooleanTest:
		case T_CaseExpr:
		case T_CaseTestExpr:
		case T_CoalesceExpr:
		case T_CoerceToDomainValue:
		case T_CollateExpr:
		case T_Const:
		case T_ConvertRowtypeExpr:
		case T_DistinctExpr:
		case T_FieldSelect:
		case T_FieldStore:
		case T_GroupingFunc:
		case T_List:
		case T_MinMaxExpr:
		case T_NamedArgExpr:
		case T_NullIfExpr:
		case T_NullTest:
		case T_Param:
		case T_RelabelType:
		case T_RowCompareExpr:
		case T_RowExpr:
		case T_SQLValueFunction:
		case T_ScalarArrayOpExpr:
		case T_SortGroupClause:
		case T_SubscriptingRef:
		case T_TableSampleClause:
		case T_TargetEntry:
		case T_Var:
		case T_WindowFunc:
		case T_WithCheckOption:
			return false;
		default:
			return true;
	}
}

static bool
expression_looks(Node *node, void *in_source)
{
	return node != NULL && (node_looks(node, *(bool *) in_source) ||
							check_functions_in_node(node, function_looks, in_source) ||
							expression_tree_walker(node, expression_looks, in_source));
}

/* PostgreSQL's own wrappers run no query in this session.  Another may. */
static bool
wrapper_is_known(Oid server)
{
	char *library;
	char *symbol;

	fmgr_symbol(GetForeignDataWrapper(GetForeignServer(server)->fdwid)->fdwhandler, &library,
				&symbol);
	return symbol != NULL &&
		   (strcmp(symbol, "file_fdw_handler") == 0 || strcmp(symbol, "postgres_fdw_handler") == 0);
}

/* Gives what a node evaluates and runs, besides what any has.  False if its kind is unknown. */
static bool
parts_of(const Plan *plan, List **expressions, List **children)
{
	switch (nodeTag(plan))
	{
		case T_Append:
			*children = ((Append *) plan)->appendplans;
			return true;
		case T_MergeAppend:
			*children = ((MergeAppend *) plan)->mergeplans;
			return true;
		case T_SubqueryScan:
			*children = list_make1(((SubqueryScan *) plan)->subplan);
			return true;
		case T_BitmapAnd:
			*children = ((BitmapAnd *) plan)->bitmapplans;
			return true;
		case T_BitmapOr:
			*children = ((BitmapOr *) plan)->bitmapplans;
			return true;
		case T_CustomScan:
			*children = ((CustomScan *) plan)->custom_plans;
			*expressions = ((CustomScan *) plan)->custom_exprs;
			return strcmp(((CustomScan *) plan)->methods->CustomName, SKV_PACK_SCAN_NAME) == 0;
		case T_ForeignScan:
			*expressions = ((ForeignScan *) plan)->fdw_exprs;
			return wrapper_is_known(((ForeignScan *) plan)->fs_server);
		case T_BitmapIndexScan:
			*expressions = ((BitmapIndexScan *) plan)->indexqualorig;
			return true;
		case T_IndexScan:
			*expressions = list_make2(((IndexScan *) plan)->indexqualorig,
									  ((IndexScan *) plan)->indexorderbyorig);
			return true;
		case T_IndexOnlyScan:
			*expressions = list_make2(((IndexOnlyScan *) plan)->indexqual,
									  ((IndexOnlyScan *) plan)->indexorderby);
			return true;
		case T_SampleScan:
			*expressions = list_make1(((SampleScan *) plan)->tablesample);
			return true;
		case T_TidRangeScan:
			*expressions = ((TidRangeScan *) plan)->tidrangequals;
			return true;
		case T_FunctionScan:
			*expressions = ((FunctionScan *) plan)->functions;
			return true;
		case T_ValuesScan:
			*expressions = ((ValuesScan *) plan)->values_lists;
			return true;
		case T_Result:
			*expressions = list_make1(((Result *) plan)->resconstantqual);
			return true;
		case T_Limit:
			*expressions = list_make2(((Limit *) plan)->limitOffset, ((Limit *) plan)->limitCount);
			return true;
		case T_WindowAgg:
			*expressions =
				list_make2(((WindowAgg *) plan)->startOffset, ((WindowAgg *) plan)->endOffset);
			return true;
		case T_NestLoop:
			*expressions = ((Join *) plan)->joinqual;
			return true;
		case T_MergeJoin:
			*expressions =
				list_make2(((Join *) plan)->joinqual, ((MergeJoin *) plan)->mergeclauses);
			return true;
		case T_HashJoin:
			*expressions = list_make2(((Join *) plan)->joinqual, ((HashJoin *) plan)->hashclauses);
			return true;

		/* What these have of their own repeats a clause of the node above or below. */
		case T_BitmapHeapScan:
		case T_Hash:
		case T_Memoize:

		case T_Agg:
		case T_CteScan:
		case T_Gather:
		case T_GatherMerge:
		case T_Group:
		case T_IncrementalSort:
		case T_Material:
		case T_NamedTuplestoreScan:
		case T_ProjectSet:
		case T_RecursiveUnion:
		case T_SeqScan:
		case T_SetOp:
		case T_Sort:
		case T_Unique:
		case T_WorkTableScan:
			return true;
		default:
			return false;
	}
}

static bool
any_plan_looks(const List *plans)
{
	ListCell *cell;

	check_stack_depth();
	foreach (cell, plans)
	{
		const Plan *plan = lfirst(cell);
		List *expressions = NIL;
		List *children = NIL;

		if (plan != NULL &&
			(!parts_of(plan, &expressions, &children) ||
			 expression_looks((Node *) list_make3(plan->targetlist, plan->qual, expressions),
							  &(bool){true}) ||
			 any_plan_looks(children) ||
			 any_plan_looks(list_make2(plan->lefttree, plan->righttree))))
			return true;
	}
	return false;
}

/* A wrapper makes the values of a foreign table from text. */
bool
skv_source_is_blind(const PlannedStmt *statement, const Plan *source)
{
	MemoryContext caller = skv_enter_scratch();
	bool looks = any_plan_looks(list_make1((Plan *) source)) || any_plan_looks(statement->subplans);
	ListCell *cell;

	foreach (cell, statement->rtable)
	{
		const RangeTblEntry *entry = lfirst(cell);

		if (entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_FOREIGN_TABLE)
			looks |= type_looks(get_rel_type_id(entry->relid));
	}
	skv_leave_scratch(caller);
	return !looks;
}

bool
skv_expressions_are_blind(Node *expressions)
{
	MemoryContext caller = skv_enter_scratch();
	bool looks = expression_looks(expressions, &(bool){false});

	skv_leave_scratch(caller);
	return !looks;
}

static List *
indexing_expressions(Relation table)
{
	const TriggerDesc *triggers = table->trigdesc;
	List *expressions = NIL;
	ListCell *cell;

	for (int i = 0; triggers != NULL && i < triggers->numtriggers; i++)
		if (TRIGGER_FOR_INSERT(triggers->triggers[i].tgtype) &&
			triggers->triggers[i].tgqual != NULL)
			expressions = lappend(expressions, stringToNode(triggers->triggers[i].tgqual));
	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), RowExclusiveLock);

		expressions = lappend(expressions, RelationGetIndexExpressions(index));
		expressions = lappend(expressions, RelationGetIndexPredicate(index));
		index_close(index, RowExclusiveLock);
	}
	return expressions;
}

bool
skv_indexing_is_blind(Relation table)
{
	MemoryContext caller = skv_enter_scratch();
	bool blind = skv_expressions_are_blind((Node *) indexing_expressions(table));

	skv_leave_scratch(caller);
	return blind;
}

bool
skv_table_is_blind(Relation table)
{
	MemoryContext caller = skv_enter_scratch();
	TupleDesc columns = CreateTupleDescCopyConstr(RelationGetDescr(table));
	List *expressions = lappend(indexing_expressions(table), RelationGetPartitionQual(table));
	bool blind;

	for (int i = 0; columns->constr != NULL && i < columns->constr->num_check; i++)
		expressions = lappend(expressions, stringToNode(columns->constr->check[i].ccbin));
	blind = skv_expressions_are_blind((Node *) expressions) && !type_looks(table->rd_rel->reltype);
	skv_leave_scratch(caller);
	return blind;
}
