/*
 * version.c
 *		Where this database has the extension, and which of its scripts it has run.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_extension.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"

#include "base/version.h"

typedef struct Installation
{
	Oid schema;
	bool updated;
} Installation;

static Installation
find_installation(void)
{
	Relation catalog = table_open(ExtensionRelationId, AccessShareLock);
	Installation found = {InvalidOid, false};
	ScanKeyData name;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&name, Anum_pg_extension_extname, BTEqualStrategyNumber, F_NAMEEQ,
				CStringGetDatum("securekv"));
	scan = systable_beginscan(catalog, ExtensionNameIndexId, true, NULL, 1, &name);
	row = systable_getnext(scan);
	if (HeapTupleIsValid(row))
	{
		bool missing;
		Datum version =
			heap_getattr(row, Anum_pg_extension_extversion, RelationGetDescr(catalog), &missing);

		found.schema = ((Form_pg_extension) GETSTRUCT(row))->extnamespace;
		found.updated = !missing && strcmp(TextDatumGetCString(version), "0.1.0") != 0;
	}
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return found;
}

Oid
skv_extension_schema(void)
{
	return find_installation().schema;
}

bool
skv_extension_is_updated(void)
{
	return find_installation().updated;
}

void
skv_require_update(const char *feature)
{
	if (!skv_extension_is_updated())
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("%s needs a later version of the securekv extension", feature),
						errhint("Run ALTER EXTENSION securekv UPDATE in this database.")));
}
