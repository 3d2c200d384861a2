/*
 * pglogical.c
 *		Keeping pglogical from taking a securekv table for heap's.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/namespace.h"
#include "catalog/pg_am.h"
#include "commands/extension.h"
#include "postmaster/bgworker.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "table/options.h"
#include "table/pglogical.h"

#define PGLOGICAL "pglogical"
#define MEMBERS_TRIGGER "queue_truncate_trigger"

/*
 * Its apply worker passes batches of inserts to heap itself, which would write
 * them in plaintext among the version tuples.  It always applies some rows
 * singly first, so this comes in time.
 */
void
skv_pglogical_meet_worker(void)
{
	static bool met = false;

	if (met)
		return;
	if (strcmp(MyBgworkerEntry->bgw_library_name, PGLOGICAL) == 0)
		SetConfigOption("pglogical.batch_inserts", "off", PGC_POSTMASTER, PGC_S_OVERRIDE);
	met = true;
}

/* Its catalog of the tables in each set; InvalidOid if it is not installed. */
static Oid
catalog_of_members(void)
{
	Oid schema = get_namespace_oid(PGLOGICAL, true);

	if (!OidIsValid(schema) || !OidIsValid(get_extension_oid(PGLOGICAL, true)))
		return InvalidOid;
	return get_relname_relid("replication_set_table", schema);
}

static bool
is_member(Oid catalog, Oid table, bool just_joined)
{
	AttrNumber column = get_attnum(catalog, "set_reloid");
	bool found = false;
	Relation members;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	if (column == InvalidAttrNumber)
		return false;
	members = table_open(catalog, AccessShareLock);
	if (members->rd_rel->relam != HEAP_TABLE_AM_OID)
	{
		table_close(members, AccessShareLock);
		return false;
	}
	ScanKeyInit(&key, column, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(table));
	scan = systable_beginscan(members, InvalidOid, false, NULL, 1, &key);
	while (!found && HeapTupleIsValid(row = systable_getnext(scan)))
		found = !just_joined ||
				TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetXmin(row->t_data));
	systable_endscan(scan);
	table_close(members, AccessShareLock);
	return found;
}

/* Its subscribers would be sent rows of NULLs. */
void
skv_pglogical_refuse_member(Oid table, bool just_joined)
{
	Oid catalog = catalog_of_members();

	if (OidIsValid(catalog) && !skv_asks_for_images(table) &&
		is_member(catalog, table, just_joined))
		ereport(ERROR,
				(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				 errmsg("securekv table \"%s\" cannot be in a replication set of pglogical",
						get_rel_name(table)),
				 errdetail("It leaves nothing in WAL that logical decoding can read."),
				 errhint("Give the table the option logical = on, or leave it out of the set.")));
}

bool
skv_pglogical_knows(Relation table)
{
	for (int i = 0; table->trigdesc != NULL && i < table->trigdesc->numtriggers; i++)
		if (table->trigdesc->triggers[i].tgisinternal &&
			strncmp(table->trigdesc->triggers[i].tgname, MEMBERS_TRIGGER,
					strlen(MEMBERS_TRIGGER)) == 0)
			return true;
	return false;
}
