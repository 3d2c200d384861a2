/*
 * stock_names.c
 *		The functions that planner/stock_names.c puts into queries of the catalog.
 *
 * A cached plan may outlive the switch, so each asks for it again.
 */
#include "postgres.h"

#include "access/relation.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"

#include "base/transparent.h"
#include "ddl/method.h"
#include "index/methods.h"
#include "table/options.h"

PG_FUNCTION_INFO_V1(securekv_stock_method);
PG_FUNCTION_INFO_V1(securekv_stock_indexdef);
PG_FUNCTION_INFO_V1(securekv_stock_constraintdef);

#define USING " USING "

/* pg_amcheck would pick our indexes for btrees, and amcheck would then refuse them. */
static bool
shows_stock_names(void)
{
	return skv_transparent() && strcmp(application_name, "pg_amcheck") != 0;
}

Datum
securekv_stock_method(PG_FUNCTION_ARGS)
{
	Oid method = PG_GETARG_OID(0);

	PG_RETURN_OID(shows_stock_names() ? skv_stock_method_oid(method) : method);
}

/* Whether the stock name would make a sealed index again.  If not, a dump must not use it. */
static bool
stock_name_seals(Oid index, const SkvIndexMethod *method)
{
	SkvTableOptions options;
	Relation table;

	if (method->stock == BTREE_AM_OID)
		return true;
	table = try_relation_open(IndexGetRelation(index, true), AccessShareLock);
	if (table == NULL)
		return false;
	skv_table_options(table, &options);
	relation_close(table, AccessShareLock);
	return !options.plaintext_indexes;
}

/* What follows the first USING of a definition, or NULL.  Only names come before that word. */
static const char *
after_using(const char *definition)
{
	bool quoted = false;

	for (const char *at = definition; *at != '\0'; at++)
	{
		if (*at == '"')
			quoted = !quoted;
		else if (!quoted && strncmp(at, USING, strlen(USING)) == 0)
			return at + strlen(USING);
	}
	return NULL;
}

static Datum
with_stock_name(Datum printed, Oid index)
{
	const SkvIndexMethod *method = skv_sealed_method_by_oid(skv_relation_method(index));
	const char *definition;
	const char *name;
	const char *at;

	if (method == NULL || !shows_stock_names() || !stock_name_seals(index, method))
		return printed;
	definition = TextDatumGetCString(printed);
	name = quote_identifier(method->name);
	at = after_using(definition);
	if (at == NULL || strncmp(at, name, strlen(name)) != 0)
		return printed;
	return CStringGetTextDatum(psprintf("%.*s%s%s", (int) (at - definition), definition,
										quote_identifier(method->stock_name), at + strlen(name)));
}

Datum
securekv_stock_indexdef(PG_FUNCTION_ARGS)
{
	bool one_column = PG_NARGS() > 1 && PG_GETARG_INT32(1) != 0;
	Datum printed = PG_NARGS() > 1 ? pg_get_indexdef_ext(fcinfo) : pg_get_indexdef(fcinfo);

	return fcinfo->isnull || one_column ? printed : with_stock_name(printed, PG_GETARG_OID(0));
}

Datum
securekv_stock_constraintdef(PG_FUNCTION_ARGS)
{
	Datum printed =
		PG_NARGS() > 1 ? pg_get_constraintdef_ext(fcinfo) : pg_get_constraintdef(fcinfo);

	return fcinfo->isnull ? printed
						  : with_stock_name(printed, get_constraint_index(PG_GETARG_OID(0)));
}
