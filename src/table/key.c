/*
 * key.c
 *		Choosing a table's pack key, and the order of each of its columns.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_index.h"
#include "catalog/pg_type.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "table/key.h"
#include "table/options.h"

typedef struct TypeOrder
{
	Oid type;
	SkvKeyOrder order;
	Oid function;
} TypeOrder;

/* A type may be added here, but never given another order: that would make its tables rewrite. */
static const TypeOrder type_orders[] = {
	{INT2OID, SKV_ORDER_INTEGER, InvalidOid},
	{INT4OID, SKV_ORDER_INTEGER, InvalidOid},
	{INT8OID, SKV_ORDER_INTEGER, InvalidOid},
	{MONEYOID, SKV_ORDER_INTEGER, InvalidOid},
	{DATEOID, SKV_ORDER_INTEGER, InvalidOid},
	{TIMEOID, SKV_ORDER_INTEGER, InvalidOid},
	{TIMESTAMPOID, SKV_ORDER_INTEGER, InvalidOid},
	{TIMESTAMPTZOID, SKV_ORDER_INTEGER, InvalidOid},
	{TEXTOID, SKV_ORDER_BYTES, InvalidOid},
	{VARCHAROID, SKV_ORDER_BYTES, InvalidOid},
	{BYTEAOID, SKV_ORDER_BYTES, InvalidOid},
	{UUIDOID, SKV_ORDER_BYTES, InvalidOid},
	{BPCHAROID, SKV_ORDER_BPCHAR, InvalidOid},
	{NAMEOID, SKV_ORDER_BUILTIN, F_BTNAMECMP},
	{BOOLOID, SKV_ORDER_BUILTIN, F_BTBOOLCMP},
	{CHAROID, SKV_ORDER_BUILTIN, F_BTCHARCMP},
	{OIDOID, SKV_ORDER_BUILTIN, F_BTOIDCMP},
	{FLOAT4OID, SKV_ORDER_BUILTIN, F_BTFLOAT4CMP},
	{FLOAT8OID, SKV_ORDER_BUILTIN, F_BTFLOAT8CMP},
	{NUMERICOID, SKV_ORDER_BUILTIN, F_NUMERIC_CMP},
	{INTERVALOID, SKV_ORDER_BUILTIN, F_INTERVAL_CMP},
	{TIMETZOID, SKV_ORDER_BUILTIN, F_TIMETZ_CMP},
	{INETOID, SKV_ORDER_BUILTIN, F_NETWORK_CMP},
	{CIDROID, SKV_ORDER_BUILTIN, F_NETWORK_CMP},
	{MACADDROID, SKV_ORDER_BUILTIN, F_MACADDR_CMP},
	{MACADDR8OID, SKV_ORDER_BUILTIN, F_MACADDR8_CMP},
	{BITOID, SKV_ORDER_BUILTIN, F_BITCMP},
	{VARBITOID, SKV_ORDER_BUILTIN, F_VARBITCMP},
	{PG_LSNOID, SKV_ORDER_BUILTIN, F_PG_LSN_CMP},
	{TIDOID, SKV_ORDER_BUILTIN, F_BTTIDCMP},
	{XID8OID, SKV_ORDER_BUILTIN, F_XID8CMP},
};

static void
add_column(Relation table, AttrNumber attnum, SkvPackKey *key)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(table), attnum - 1);
	SkvKeyColumn *column = &key->columns[key->ncolumns++];
	Oid type;

	column->attnum = attnum;
	column->len = attribute->attlen;
	column->byval = (int16) attribute->attbyval;
	type = getBaseType(attribute->atttypid);
	column->order = type_is_enum(type) ? SKV_ORDER_IMAGE : SKV_ORDER_OPAQUE;
	for (int i = 0; i < (int) lengthof(type_orders); i++)
	{
		if (type_orders[i].type != type)
			continue;
		column->order = (int16) type_orders[i].order;
		column->function = type_orders[i].function;
	}
}

/* The relcache leaves out a deferrable primary key, and one that is not built yet. */
static void
add_primary_key(Relation table, Relation indexed, SkvPackKey *key)
{
	List *indexes = RelationGetIndexList(indexed);
	ListCell *cell;

	foreach (cell, indexes)
	{
		HeapTuple tuple = SearchSysCache1(INDEXRELID, ObjectIdGetDatum(lfirst_oid(cell)));
		Form_pg_index index;

		if (!HeapTupleIsValid(tuple))
			continue;
		index = (Form_pg_index) GETSTRUCT(tuple);
		if (index->indisprimary && key->ncolumns == 0)
			for (int i = 0; i < index->indnkeyatts; i++)
				add_column(table, index->indkey.values[i], key);
		ReleaseSysCache(tuple);
	}
	list_free(indexes);
}

void
skv_wanted_pack_key(Relation table, SkvPackKey *key)
{
	SkvTableOptions options;

	memset(key, 0, sizeof(*key));
	skv_table_options(table, &options);
	for (int i = 0; i < options.npack_key; i++)
		add_column(table, options.pack_key[i], key);
	if (key->ncolumns > 0)
		return;

	/* The transient table of a rewrite has no indexes of its own. */
	if (OidIsValid(table->rd_rel->relrewrite))
	{
		Relation original = table_open(table->rd_rel->relrewrite, AccessShareLock);

		add_primary_key(table, original, key);
		table_close(original, AccessShareLock);
	}
	else
		add_primary_key(table, table, key);
}

bool
skv_pack_key_is_sound(Relation table, const SkvPackKey *key)
{
	SkvPackKey now = {0};

	for (int i = 0; i < key->ncolumns; i++)
	{
		AttrNumber attnum = key->columns[i].attnum;

		if (attnum < 1 || attnum > RelationGetNumberOfAttributes(table) ||
			TupleDescAttr(RelationGetDescr(table), attnum - 1)->attisdropped)
			return false;
		add_column(table, attnum, &now);
	}
	return memcmp(&now, key, sizeof(now)) == 0;
}
