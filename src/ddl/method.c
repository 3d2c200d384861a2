/*
 * method.c
 *		Which access methods and relations are securekv's, going by the catalog alone.
 *
 * The hooks run in every database and for every relation, so these tests take
 * no lock and open no relation.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/tableam.h"
#include "catalog/pg_class.h"
#include "commands/defrem.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "table/option_syntax.h"

bool
skv_method_name_is_ours(const char *name)
{
	return skv_method_is_ours(get_am_oid(name != NULL ? name : default_table_access_method, true));
}

Oid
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

static bool
uses_our_method(Oid relid)
{
	return skv_method_is_ours(skv_relation_method(relid));
}

bool
skv_stores_packs(Oid relid)
{
	char kind = get_rel_relkind(relid);

	return (kind == RELKIND_RELATION || kind == RELKIND_MATVIEW) && uses_our_method(relid);
}

bool
skv_is_companion_id(Oid relid)
{
	return get_rel_relkind(relid) == RELKIND_TOASTVALUE && uses_our_method(relid);
}

bool
skv_is_our_parent(Oid relid)
{
	return get_rel_relkind(relid) == RELKIND_PARTITIONED_TABLE &&
		   (skv_find_option(skv_our_options(relid), SKV_OPTION_PARTITIONS) != NULL ||
			uses_our_method(relid));
}

bool
skv_takes_options(Oid relid)
{
	return skv_stores_packs(relid) || skv_is_our_parent(relid);
}
