/*
 * index_owner.h
 *		Which relations are securekv's, going by the catalog alone.
 */
#ifndef SKV_DDL_INDEX_OWNER_H
#define SKV_DDL_INDEX_OWNER_H

#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "table/access.h"

static inline bool
skv_method_is_ours(Oid method)
{
	HeapTuple tuple = SearchSysCache1(AMOID, ObjectIdGetDatum(method));
	Form_pg_am form;
	bool ours;

	if (!HeapTupleIsValid(tuple))
		return false;
	form = (Form_pg_am) GETSTRUCT(tuple);
	ours = form->amtype == AMTYPE_TABLE && GetTableAmRoutine(form->amhandler) == skv_table_routine();
	ReleaseSysCache(tuple);
	return ours;
}

static inline Oid
skv_relation_method(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Oid method;

	if (!HeapTupleIsValid(tuple))
		return InvalidOid;
	method = ((Form_pg_class) GETSTRUCT(tuple))->relam;
	ReleaseSysCache(tuple);
	return method;
}

static inline bool
skv_stores_packs(Oid relid)
{
	char kind = get_rel_relkind(relid);

	return (kind == RELKIND_RELATION || kind == RELKIND_MATVIEW) &&
		   skv_method_is_ours(skv_relation_method(relid));
}

#endif
