/*
 * extended.c
 *		The kinds of CREATE STATISTICS that hold no value: ndistinct and dependencies.
 *
 * The planner reads extended statistics from pg_statistic_ext_data, with no
 * hook between.  These two kinds are one number for each set of columns, so
 * they go there.  Lists of common values and statistics of expressions hold
 * values, and are not built.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/xact.h"
#include "catalog/indexing.h"
#include "catalog/pg_statistic_ext.h"
#include "catalog/pg_statistic_ext_data.h"
#include "commands/defrem.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "statistics/extended_stats_internal.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "crypto/scrub.h"
#include "statistics/extended.h"

typedef struct Object
{
	Oid id;
	bool ndistinct;
	bool dependencies;
	int count;
	AttrNumber attnums[STATS_MAX_DIMENSIONS]; /* -1, -2, ... for expressions */
	SkvSubject *subjects[STATS_MAX_DIMENSIONS];
} Object;

static void
read_kinds(Object *object, HeapTuple row)
{
	bool isnull;
	ArrayType *kinds = DatumGetArrayTypeP(
		SysCacheGetAttr(STATEXTOID, row, Anum_pg_statistic_ext_stxkind, &isnull));
	size_t count = ArrayGetNItems(ARR_NDIM(kinds), ARR_DIMS(kinds));

	object->ndistinct = memchr(ARR_DATA_PTR(kinds), STATS_EXT_NDISTINCT, count) != NULL;
	object->dependencies = memchr(ARR_DATA_PTR(kinds), STATS_EXT_DEPENDENCIES, count) != NULL;
}

/* The object's columns as Vars, and then its expressions. */
static List *
read_dimensions(Relation table, HeapTuple row)
{
	int2vector *keys = &((Form_pg_statistic_ext) GETSTRUCT(row))->stxkeys;
	List *dimensions = NIL;
	bool isnull;
	Datum trees = SysCacheGetAttr(STATEXTOID, row, Anum_pg_statistic_ext_stxexprs, &isnull);

	for (int i = 0; i < keys->dim1; i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(table), keys->values[i] - 1);

		dimensions = lappend(dimensions, makeVar(1, column->attnum, column->atttypid,
												 column->atttypmod, column->attcollation, 0));
	}
	return isnull ? dimensions : list_concat(dimensions, stringToNode(TextDatumGetCString(trees)));
}

/* NULL if there is nothing to build. */
static Object *
read_object(Relation table, HeapTuple row)
{
	Form_pg_statistic_ext form = (Form_pg_statistic_ext) GETSTRUCT(row);
	Object *object = palloc0(sizeof(Object));
	bool isnull;
	Datum target = SysCacheGetAttr(STATEXTOID, row, Anum_pg_statistic_ext_stxstattarget, &isnull);
	ListCell *cell;

	object->id = form->oid;
	read_kinds(object, row);
	if (!object->ndistinct && !object->dependencies)
		return NULL;
	foreach (cell, read_dimensions(table, row))
	{
		int i = object->count++;
		SkvSubject *subject = skv_subject_create(lfirst(cell), exprCollation(lfirst(cell)),
												 isnull ? -1 : DatumGetInt16(target));

		if (subject == NULL ||
			(i < form->stxkeys.dim1 && skv_statistics_target(table, form->stxkeys.values[i]) == 0))
			return NULL;
		subject->reads_wide = true;
		object->subjects[i] = subject;
		object->attnums[i] = (AttrNumber) (i < form->stxkeys.dim1 ? form->stxkeys.values[i]
																  : form->stxkeys.dim1 - i - 1);
	}
	return object;
}

List *
skv_extended_objects(Relation table, List **subjects)
{
	List *objects = NIL;
	ListCell *cell;

	foreach (cell, RelationGetStatExtList(table))
	{
		HeapTuple row = SearchSysCacheCopy1(STATEXTOID, ObjectIdGetDatum(lfirst_oid(cell)));
		Object *object = HeapTupleIsValid(row) ? read_object(table, row) : NULL;

		if (object == NULL)
			continue;
		objects = lappend(objects, object);
		for (int i = 0; i < object->count; i++)
			*subjects = lappend(*subjects, object->subjects[i]);
	}
	return objects;
}

/* The rows of which the sample has every dimension. */
static StatsBuildData
gather_rows(Object *object, const SkvSample *sample)
{
	StatsBuildData data = {.nattnums = object->count,
						   .attnums = object->attnums,
						   .stats = palloc(object->count * sizeof(VacAttrStats *)),
						   .values = palloc(object->count * sizeof(Datum *)),
						   .nulls = palloc(object->count * sizeof(bool *))};

	for (int i = 0; i < object->count; i++)
	{
		data.stats[i] = object->subjects[i]->stats;
		data.values[i] = palloc(sample->count * sizeof(Datum));
		data.nulls[i] = palloc(sample->count * sizeof(bool));
	}
	for (int row = 0; row < sample->count; row++)
	{
		bool whole = true;

		for (int i = 0; i < object->count; i++)
		{
			data.values[i][data.numrows] = object->subjects[i]->values[row];
			data.nulls[i][data.numrows] = object->subjects[i]->states[row] == SKV_SAMPLED_NULL;
			whole &= object->subjects[i]->states[row] != SKV_SAMPLED_NOTHING;
		}
		data.numrows += whole;
	}
	return data;
}

static void
store_object(Oid id, bool inherited, bytea *ndistinct, bytea *dependencies)
{
	Relation catalog = table_open(StatisticExtDataRelationId, RowExclusiveLock);
	Datum values[Natts_pg_statistic_ext_data] = {0};
	bool nulls[Natts_pg_statistic_ext_data] = {0};

	values[Anum_pg_statistic_ext_data_stxoid - 1] = ObjectIdGetDatum(id);
	values[Anum_pg_statistic_ext_data_stxdinherit - 1] = BoolGetDatum(inherited);
	values[Anum_pg_statistic_ext_data_stxdndistinct - 1] = PointerGetDatum(ndistinct);
	nulls[Anum_pg_statistic_ext_data_stxdndistinct - 1] = ndistinct == NULL;
	values[Anum_pg_statistic_ext_data_stxddependencies - 1] = PointerGetDatum(dependencies);
	nulls[Anum_pg_statistic_ext_data_stxddependencies - 1] = dependencies == NULL;
	nulls[Anum_pg_statistic_ext_data_stxdmcv - 1] = true;
	nulls[Anum_pg_statistic_ext_data_stxdexpr - 1] = true;
	skv_scrub();
	RemoveStatisticsDataById(id, inherited);
	CatalogTupleInsert(catalog, heap_form_tuple(RelationGetDescr(catalog), values, nulls));
	table_close(catalog, RowExclusiveLock);

	/* PostgreSQL replaces this row if it has sampled heap partitions itself. */
	CommandCounterIncrement();
}

void
skv_extended_store(List *objects, const SkvSample *sample, bool inherited)
{
	MemoryContext scratch = AllocSetContextCreate(
		CurrentMemoryContext, "securekv extended statistics", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(scratch);
	ListCell *cell;

	foreach (cell, objects)
	{
		Object *object = lfirst(cell);
		StatsBuildData data = gather_rows(object, sample);
		MVNDistinct *ndistinct = NULL;
		MVDependencies *dependencies = NULL;

		if (object->ndistinct && data.numrows > 0)
			ndistinct = statext_ndistinct_build(sample->total, &data);
		if (object->dependencies && data.numrows > 0)
			dependencies = statext_dependencies_build(&data);
		store_object(object->id, inherited,
					 ndistinct ? statext_ndistinct_serialize(ndistinct) : NULL,
					 dependencies ? statext_dependencies_serialize(dependencies) : NULL);
		MemoryContextReset(scratch);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(scratch);
}
