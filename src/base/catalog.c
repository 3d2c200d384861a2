/*
 * catalog.c
 *		Reading system catalogs past their caches.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/stratnum.h"
#include "access/table.h"
#include "utils/fmgroids.h"
#include "utils/rel.h"

#include "base/catalog.h"

List *
skv_catalog_oids(SkvOidQuery query, Oid value)
{
	Relation catalog = table_open(query.catalog, AccessShareLock);
	List *oids = NIL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;
	bool missing;

	ScanKeyInit(&key, query.key, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(value));
	scan = systable_beginscan(catalog, query.index, OidIsValid(query.index), NULL,
							  query.key != InvalidAttrNumber, &key);
	while (HeapTupleIsValid(row = systable_getnext(scan)))
		oids = lappend_oid(oids, DatumGetObjectId(heap_getattr(
									 row, query.wanted, RelationGetDescr(catalog), &missing)));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return oids;
}

HeapTuple
skv_class_row(Oid relid, Snapshot snapshot)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;

	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ, ObjectIdGetDatum(relid));
	scan = systable_beginscan(catalog, ClassOidIndexId, true, snapshot, 1, &key);
	row = heap_copytuple(systable_getnext(scan));
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return row;
}
