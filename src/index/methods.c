/*
 * methods.c
 *		The sealed index methods, each with the stock method that it stands in for.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_am.h"
#include "utils/syscache.h"

#include "index/methods.h"

static const SkvIndexMethod methods[] = {
	{"securekv_btree", "btree", BTREE_AM_OID}, {"securekv_gin", "gin", GIN_AM_OID},
	{"securekv_hash", "hash", HASH_AM_OID},	   {"securekv_brin", "brin", BRIN_AM_OID},
	{"securekv_gist", "gist", GIST_AM_OID},
};

const SkvIndexMethod *
skv_sealed_method(int number)
{
	return number < (int) lengthof(methods) ? &methods[number] : NULL;
}

const SkvIndexMethod *
skv_sealed_method_by_name(const char *name)
{
	for (size_t i = 0; i < lengthof(methods); i++)
		if (strcmp(methods[i].name, name) == 0)
			return &methods[i];
	return NULL;
}

const SkvIndexMethod *
skv_sealed_method_by_oid(Oid method)
{
	const SkvIndexMethod *found;
	HeapTuple tuple;

	if (method < FirstNormalObjectId)
		return NULL;
	tuple = SearchSysCache1(AMOID, ObjectIdGetDatum(method));
	if (!HeapTupleIsValid(tuple))
		return NULL;
	found = skv_sealed_method_by_name(NameStr(((Form_pg_am) GETSTRUCT(tuple))->amname));
	ReleaseSysCache(tuple);
	return found;
}

const SkvIndexMethod *
skv_sealed_method_for(Oid stock)
{
	for (size_t i = 0; i < lengthof(methods); i++)
		if (methods[i].stock == stock)
			return &methods[i];
	return NULL;
}

Oid
skv_sealed_method_oid(const SkvIndexMethod *method)
{
	return GetSysCacheOid1(AMNAME, Anum_pg_am_oid, CStringGetDatum(method->name));
}

Oid
skv_stock_method_oid(Oid method)
{
	const SkvIndexMethod *sealed = skv_sealed_method_by_oid(method);

	return sealed != NULL ? sealed->stock : method;
}
