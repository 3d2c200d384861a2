/*
 * tables.c
 *		Finding every live sealed file.
 *
 * A file that a rekey misses is lost.  Files change their OIDs (ALTER COLUMN
 * TYPE) and their bytes (SET TABLESPACE) without being written anew, but a table
 * keeps its OID through all of that.  So only tables are listed, and a table's
 * files are looked up once it is locked.  A file that appears after that is
 * written anew, under a generation that its transaction holds.
 *
 * The exception is a tool such as pg_repack, which exchanges the files of two
 * tables.  Their companions change hands then, which a second survey shows.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/relation.h"
#include "access/table.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "storage/lmgr.h"
#include "utils/builtins.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "cascade/rekey.h"
#include "ddl/method.h"
#include "ddl/repack.h"
#include "index/index.h"
#include "index/methods.h"
#include "maintain/tables.h"
#include "table/access.h"
#include "table/misfiled.h"

typedef struct Owner
{
	Oid toast;
	Oid table;
} Owner;

static int
compare_owners(const ListCell *a, const ListCell *b)
{
	return oid_cmp(&((const Owner *) lfirst(a))->toast, &((const Owner *) lfirst(b))->toast);
}

/* The owner of a TOAST relation in a sorted list; NULL if it is not there. */
static Owner *
find_owner(const List *owners, Oid toast)
{
	Owner wanted = {.toast = toast};
	ListCell key = {.ptr_value = &wanted};
	const ListCell *found =
		owners == NIL ? NULL
					  : bsearch(&key, owners->elements, list_length(owners), sizeof(ListCell),
								(int (*)(const void *, const void *)) compare_owners);

	return found != NULL ? lfirst(found) : NULL;
}

/* A misfiled table is listed for its companion's sake, whose key must not be lost. */
static SkvSurvey
add_owners(List *tables, List *companions, List *toast_owners)
{
	SkvSurvey survey = {.tables = tables};
	ListCell *cell;

	list_sort(toast_owners, compare_owners);
	list_sort(companions, list_oid_cmp);
	foreach (cell, companions)
	{
		Owner *owner = find_owner(toast_owners, lfirst_oid(cell));

		if (owner == NULL)
			continue;
		survey.owners = lappend(survey.owners, owner);
		survey.tables = lappend_oid(survey.tables, owner->table);
	}
	list_sort(survey.tables, list_oid_cmp);
	list_deduplicate_oid(survey.tables);
	return survey;
}

SkvSurvey
skv_survey_tables(void)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	List *tables = NIL;
	List *companions = NIL;
	List *toast_owners = NIL;
	SysScanDesc scan;
	HeapTuple row;

	AcceptInvalidationMessages();
	InvalidateCatalogSnapshot();

	scan = systable_beginscan(catalog, InvalidOid, false, NULL, 0, NULL);
	while (HeapTupleIsValid(row = systable_getnext(scan)))
	{
		Form_pg_class form = (Form_pg_class) GETSTRUCT(row);
		Oid relid = InvalidOid;

		if (!OidIsValid(form->relam) || (form->relpersistence == RELPERSISTENCE_TEMP &&
										 !isTempOrTempToastNamespace(form->relnamespace)))
			continue;
		if (OidIsValid(form->reltoastrelid))
		{
			Owner *owner = palloc(sizeof(Owner));

			*owner = (Owner){form->reltoastrelid, form->oid};
			toast_owners = lappend(toast_owners, owner);
		}
		if (form->relkind == RELKIND_TOASTVALUE && skv_method_is_ours(form->relam))
			companions = lappend_oid(companions, form->oid);
		if ((form->relkind == RELKIND_RELATION || form->relkind == RELKIND_MATVIEW) &&
			skv_method_is_ours(form->relam))
			relid = form->oid;
		else if (form->relkind == RELKIND_INDEX && skv_sealed_method_by_oid(form->relam) != NULL)
			relid = IndexGetRelation(form->oid, true);
		if (OidIsValid(relid))
			tables = lappend_oid(tables, relid);
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return add_owners(tables, companions, toast_owners);
}

List *
skv_list_tables(void)
{
	return skv_survey_tables().tables;
}

List *
skv_list_heirs(SkvSurvey earlier, SkvSurvey later)
{
	List *heirs = NIL;
	ListCell *cell;

	foreach (cell, later.owners)
	{
		const Owner *now = lfirst(cell);
		const Owner *before = find_owner(earlier.owners, now->toast);

		if (before != NULL && before->table != now->table)
			heirs = lappend_oid(heirs, now->table);
	}
	return heirs;
}

static bool
try_to_lock(SkvOpenTable *open, Oid relid, LOCKMODE mode)
{
	if (ConditionalLockRelationOid(relid, mode))
		return true;
	open->busy = relid;
	open->wanted = mode;
	return false;
}

/* Opens a relation that has just been locked; if it is gone, unlocks it. */
static Relation
open_locked(Oid relid)
{
	Relation rel = try_relation_open(relid, NoLock);

	if (rel == NULL)
		UnlockRelationOid(relid, AccessShareLock);
	return rel;
}

static List *
files_of(const SkvOpenTable *open)
{
	Relation table = open->table;
	List *files = NIL;
	ListCell *cell;

	if (skv_is_companion_id(table->rd_rel->reltoastrelid))
		files = list_make1_oid(table->rd_rel->reltoastrelid);
	foreach (cell, open->misfiled ? NIL : skv_list_all_indexes(table))
	{
		if (skv_sealed_method_by_oid(skv_relation_method(lfirst_oid(cell))) != NULL)
			files = lappend_oid(files, lfirst_oid(cell));
	}
	return files;
}

SkvOpening
skv_open_table(Oid relid, SkvOpenTable *open)
{
	ListCell *cell;

	memset(open, 0, sizeof(*open));
	if (!try_to_lock(open, relid, AccessShareLock))
		return SKV_TABLE_BUSY;
	open->table = open_locked(relid);
	if (open->table == NULL)
		return SKV_TABLE_GONE;

	open->misfiled = skv_is_misfiled(open->table);
	foreach (cell, files_of(open))
	{
		Relation file;

		if (!try_to_lock(open, lfirst_oid(cell), AccessShareLock))
		{
			skv_close_table(open);
			return SKV_TABLE_BUSY;
		}
		file = open_locked(lfirst_oid(cell));
		if (file != NULL)
			open->files = lappend(open->files, file);
	}
	return SKV_TABLE_OPEN;
}

bool
skv_reserve_table(SkvOpenTable *open)
{
	if (!open->exclusive)
		open->exclusive =
			try_to_lock(open, RelationGetRelid(open->table), ShareUpdateExclusiveLock);
	return open->exclusive;
}

void
skv_close_table(SkvOpenTable *open)
{
	ListCell *cell;

	foreach (cell, open->files)
		relation_close(lfirst(cell), AccessShareLock);
	if (open->exclusive)
		UnlockRelationOid(RelationGetRelid(open->table), ShareUpdateExclusiveLock);
	relation_close(open->table, AccessShareLock);
	open->table = NULL;
	open->files = NIL;
	open->exclusive = false;
}

bool
skv_table_is_forked(const SkvOpenTable *open)
{
	ListCell *cell;

	if (open->table->rd_islocaltemp)
		return false;
	foreach (cell, open->files)
	{
		SkvFile file;

		skv_file_init(&file, lfirst(cell));
		if (skv_file_state(&file).forked)
			return true;
	}
	return false;
}

char *
skv_purge_obstacle(const SkvOpenTable *open)
{
	if (open->misfiled)
		return psprintf("it has the files of another access method, and needs %s",
						skv_misfiled_remedy(open->table));
	if (skv_is_being_repacked(RelationGetRelid(open->table)))
		return pstrdup("pg_repack keeps a copy of its rows in schema repack");
	return NULL;
}

bool
skv_table_has_expressions(const SkvOpenTable *open)
{
	ListCell *cell;

	foreach (cell, open->files)
	{
		Relation file = lfirst(cell);

		if (file->rd_index != NULL &&
			!(heap_attisnull(file->rd_indextuple, Anum_pg_index_indexprs, NULL) &&
			  heap_attisnull(file->rd_indextuple, Anum_pg_index_indpred, NULL)))
			return true;
	}
	return false;
}

char *
skv_relation_name(Oid relid)
{
	char *name = get_rel_name(relid);
	char *schema = get_namespace_name_or_temp(get_rel_namespace(relid));

	if (name == NULL || schema == NULL)
		return psprintf("%u", relid);
	return quote_qualified_identifier(schema, name);
}
