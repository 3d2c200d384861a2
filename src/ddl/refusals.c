/*
 * refusals.c
 *		DDL that would leak or lose rows.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/pg_am.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_publication.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/version.h"
#include "ddl/index_swap.h"
#include "ddl/method.h"
#include "ddl/refusals.h"
#include "index/index.h"
#include "index/methods.h"
#include "table/options.h"
#include "table/publication.h"

bool
skv_method_keeps_plaintext(Oid method)
{
	return method != BTREE_AM_OID && skv_sealed_method_by_oid(method) == NULL;
}

static bool
can_seal(Oid oid)
{
	Relation index = relation_open(oid, AccessShareLock);
	bool can = skv_can_seal(index);

	relation_close(index, AccessShareLock);
	return can;
}

static int
advise_on(Oid index, Oid method)
{
	const SkvIndexMethod *sealed = skv_sealed_method_for(method);

	if (sealed != NULL && !skv_extension_is_updated())
		return errhint("Run ALTER EXTENSION securekv UPDATE to have such indexes encrypted, or "
					   "accept this by setting the table's option plaintext_indexes = on.");
	if (sealed != NULL && can_seal(index))
		return errhint("Create one like it USING %s, which is encrypted, and drop this one.",
					   sealed->name);
	errdetail("Its method or its operator class has no encrypted form.");
	return errhint("Use another kind of index, or accept this by setting the table's option "
				   "plaintext_indexes = on.");
}

/* A table that stores no packs yet is partitioned, or is about to be rewritten. */
void
skv_refuse_plaintext_index(Oid table, Oid index)
{
	Oid method = skv_relation_method(index);
	SkvTableOptions options;
	Relation relation;

	if (!skv_method_keeps_plaintext(method))
		return;
	relation = relation_open(table, AccessShareLock);
	skv_table_options(relation, &options);
	relation_close(relation, AccessShareLock);
	if (!options.plaintext_indexes && (skv_stores_packs(table) || !can_seal(index)))
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("%s index \"%s\" would hold values of securekv table \"%s\" in plaintext",
						get_am_name(method), get_rel_name(index), get_rel_name(table)),
				 advise_on(index, method)));
}

void
skv_refuse_plaintext_indexes(Oid table)
{
	Relation relation = relation_open(table, AccessShareLock);
	List *indexes = RelationGetIndexList(relation);
	ListCell *cell;

	relation_close(relation, NoLock);
	foreach (cell, indexes)
		skv_refuse_plaintext_index(table, lfirst_oid(cell));
}

void
skv_refuse_index_alias(Oid method)
{
	IndexAmRoutine *routine;

	if (creating_extension || IsBinaryUpgrade)
		return;
	CommandCounterIncrement();
	routine = GetIndexAmRoutineByAmId(method, true);
	if (routine != NULL && skv_routine_is_ours(routine))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot give an index method of securekv a second name"),
						errdetail("A rekey could miss its indexes, which would lose their keys."),
						errhint("Define indexes of securekv tables with the stock methods.")));
}

static void
refuse_published_among(List *relids)
{
	ListCell *cell;

	foreach (cell, relids)
		if (skv_stores_packs(lfirst_oid(cell)))
			skv_refuse_published(lfirst_oid(cell));
}

void
skv_refuse_published_partitions(Oid relid)
{
	if (get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE)
		refuse_published_among(find_all_inheritors(relid, NoLock, NULL));
	else
		refuse_published_among(list_make1_oid(relid));
}

void
skv_refuse_publication(Oid publication)
{
	if (GetPublication(publication)->alltables)
		refuse_published_among(GetAllTablesPublicationRelations(false));
	refuse_published_among(GetPublicationRelations(publication, PUBLICATION_PART_LEAF));
	refuse_published_among(GetAllSchemaPublicationRelations(publication, PUBLICATION_PART_LEAF));
}
