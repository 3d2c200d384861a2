/*
 * catalog.h
 *		Gathering OIDs from a system catalog.
 */
#ifndef SKV_BASE_CATALOG_H
#define SKV_BASE_CATALOG_H

#include "access/attnum.h"
#include "nodes/pg_list.h"

/* SELECT wanted FROM catalog WHERE key = value.  Both are columns of OIDs. */
typedef struct SkvOidQuery
{
	Oid catalog;
	Oid index;		/* one that leads with the key, or InvalidOid */
	AttrNumber key; /* InvalidAttrNumber for every row */
	AttrNumber wanted;
} SkvOidQuery;

extern List *skv_catalog_oids(SkvOidQuery query, Oid value);

#endif
