/*
 * catalog.h
 *		Reading system catalogs past their caches.
 */
#ifndef SKV_BASE_CATALOG_H
#define SKV_BASE_CATALOG_H

#include "access/attnum.h"
#include "access/htup.h"
#include "nodes/pg_list.h"
#include "utils/snapshot.h"

/* SELECT wanted FROM catalog WHERE key = value.  Both are columns of OIDs. */
typedef struct SkvOidQuery
{
	Oid catalog;
	Oid index;		/* one that leads with the key, or InvalidOid */
	AttrNumber key; /* InvalidAttrNumber for every row */
	AttrNumber wanted;
} SkvOidQuery;

extern List *skv_catalog_oids(SkvOidQuery query, Oid value);

/* A copy of a relation's row in pg_class, as a snapshot sees it; NULL if it sees none. */
extern HeapTuple skv_class_row(Oid relid, Snapshot snapshot);

#endif
