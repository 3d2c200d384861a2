/*
 * subject.c
 *		What ANALYZE describes: columns, and the expressions and predicates of indexes.
 *
 * A note on an expression is named after the expression, not the index, so it
 * outlives the new OIDs that REINDEX CONCURRENTLY and ALTER TABLE hand out.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/attoptcache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "compat.h"
#include "statistics/record.h"
#include "statistics/subject.h"

SkvSubject *
skv_subject_create(Expr *expression, Oid collation, int target)
{
	SkvSubject *subject = palloc0(sizeof(SkvSubject));
	VacAttrStats *stats = palloc0(sizeof(VacAttrStats));
	Oid type = exprType((Node *) expression);
	HeapTuple type_row = SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(type));
	bool wanted;

	if (!HeapTupleIsValid(type_row))
		elog(ERROR, "cache lookup failed for type %u", type);
	if (target == 0)
		return NULL;
	skv_set_statistics_target(stats, target);
	stats->attrtypid = type;
	stats->attrtypmod = exprTypmod((Node *) expression);
	stats->attrtype = (Form_pg_type) GETSTRUCT(type_row);
	stats->attrcollid = collation;
	stats->anl_context = CurrentMemoryContext;
	for (int i = 0; i < STATISTIC_NUM_SLOTS; i++)
	{
		stats->statypid[i] = type;
		stats->statyplen[i] = stats->attrtype->typlen;
		stats->statypbyval[i] = stats->attrtype->typbyval;
		stats->statypalign[i] = stats->attrtype->typalign;
	}
	subject->expression = expression;
	subject->stats = stats;
	subject->reads_wide = OidIsValid(stats->attrtype->typanalyze);
	if (subject->reads_wide)
		wanted =
			DatumGetBool(OidFunctionCall1(stats->attrtype->typanalyze, PointerGetDatum(stats)));
	else
		wanted = std_typanalyze(stats);
	return wanted && stats->compute_stats != NULL && stats->minrows > 0 ? subject : NULL;
}

/* Newer servers store the default as NULL, and in a narrower type. */
int
skv_statistics_target(Relation rel, int column)
{
	HeapTuple row = SearchSysCacheAttNum(RelationGetRelid(rel), (int16) column);
	bool isnull;
	int target;

	if (!HeapTupleIsValid(row))
		return 0;
	target = DatumGetInt16(SysCacheGetAttr(ATTNUM, row, Anum_pg_attribute_attstattarget, &isnull));
	ReleaseSysCache(row);
	return isnull ? -1 : target;
}

SkvNoteName
skv_column_note(Oid ancestor, AttrNumber attnum)
{
	return (SkvNoteName){OidIsValid(ancestor) ? SKV_TOPIC_INHERITED : SKV_TOPIC_COLUMN,
						 ((int64) ancestor << 16) + attnum};
}

List *
skv_column_subjects(Relation table, bool inherited)
{
	List *subjects = NIL;

	for (AttrNumber attnum = 1; attnum <= RelationGetNumberOfAttributes(table); attnum++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(table), attnum - 1);
		AttributeOpts *options;
		SkvSubject *subject;
		Var *var;

		if (column->attisdropped || skv_is_virtual(column))
			continue;
		var = makeVar(1, attnum, column->atttypid, column->atttypmod, column->attcollation, 0);
		subject =
			skv_subject_create((Expr *) var, var->varcollid, skv_statistics_target(table, attnum));
		if (subject == NULL)
			continue;
		subject->name = skv_column_note(inherited ? RelationGetRelid(table) : InvalidOid, attnum);
		options = get_attribute_options(RelationGetRelid(table), attnum);
		if (options != NULL)
			subject->distinct =
				(float4) (inherited ? options->n_distinct_inherited : options->n_distinct);
		subjects = lappend(subjects, subject);
	}
	return subjects;
}

/* A predicate is described as a value that is NULL in the rows that the index leaves out. */
static Expr *
index_expression(Relation index, int column)
{
	int position = 0;

	if (column == 0)
	{
		CaseExpr *test = makeNode(CaseExpr);
		CaseWhen *when = makeNode(CaseWhen);

		when->expr = make_ands_explicit(RelationGetIndexPredicate(index));
		when->result = (Expr *) makeBoolConst(true, false);
		test->casetype = BOOLOID;
		test->args = list_make1(when);
		test->defresult = (Expr *) makeBoolConst(false, true);
		return (Expr *) test;
	}
	for (int i = 0; i < column - 1; i++)
		position += index->rd_index->indkey.values[i] == 0;
	return list_nth(RelationGetIndexExpressions(index), position);
}

static Oid
index_collation(Relation index, int column, Expr *expression)
{
	if (column > 0 && OidIsValid(index->rd_indcollation[column - 1]))
		return index->rd_indcollation[column - 1];
	return exprCollation((Node *) expression);
}

SkvNoteName
skv_index_note(Relation index, int column)
{
	Expr *expression = index_expression(index, column);
	char *text = nodeToString(expression);
	uint64 hash = hash_bytes_extended((const unsigned char *) text, (int) strlen(text),
									  index_collation(index, column, expression));

	return (SkvNoteName){SKV_TOPIC_EXPRESSION, (int64) (hash >> 1)};
}

/* A record must list the columns that it came from, so that it can go when one is dropped. */
static bool
sources_can_be_listed(Expr *expression)
{
	Bitmapset *columns = NULL;

	pull_varattnos((Node *) expression, 1, &columns);
	return bms_num_members(columns) <= SKV_MAX_SOURCES &&
		   (bms_is_empty(columns) ||
			bms_next_member(columns, -1) + FirstLowInvalidHeapAttributeNumber > 0);
}

static List *
add_index_subject(List *subjects, Relation index, int column)
{
	Expr *expression = index_expression(index, column);
	SkvSubject *subject;

	if (!sources_can_be_listed(expression))
		return subjects;
	subject = skv_subject_create(expression, index_collation(index, column, expression),
								 column > 0 ? skv_statistics_target(index, column) : 1);
	if (subject == NULL)
		return subjects;
	subject->name = skv_index_note(index, column);
	return lappend(subjects, subject);
}

List *
skv_index_subjects(Relation table)
{
	List *subjects = NIL;
	ListCell *cell;

	foreach (cell, RelationGetIndexList(table))
	{
		Relation index = index_open(lfirst_oid(cell), AccessShareLock);

		/* The planner takes no estimate from the expressions of a partial index. */
		if (index->rd_index->indisready && RelationGetIndexPredicate(index) != NIL)
			subjects = add_index_subject(subjects, index, 0);
		else if (index->rd_index->indisready)
			for (int column = 1; column <= IndexRelationGetNumberOfKeyAttributes(index); column++)
				if (index->rd_index->indkey.values[column - 1] == 0)
					subjects = add_index_subject(subjects, index, column);
		index_close(index, AccessShareLock);
	}
	return subjects;
}
