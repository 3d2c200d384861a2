/*
 * heap_tables.c
 *		The setting securekv.heap_tables, by which a site forbids new plaintext tables.
 *
 * It judges the relation that was made and not the statement, so no route goes
 * round it.  Tables that exist may be rewritten and refreshed as before.
 */
#include "postgres.h"

#include "commands/defrem.h"
#include "commands/extension.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "ddl/defaults.h"
#include "ddl/heap_tables.h"
#include "ddl/method.h"

/* Each value is the level of the message. */
#define ALLOW 0

static const struct config_enum_entry choices[] = {
	{"allow", ALLOW, false}, {"warn", WARNING, false}, {"deny", ERROR, false}, {NULL, 0, false}};

static int heap_tables = ALLOW;

void
skv_heap_tables_init(void)
{
	DefineCustomEnumVariable("securekv.heap_tables",
							 "Whether new tables may be stored in plaintext.",
							 "It covers every method but securekv, and SET ACCESS METHOD too.",
							 &heap_tables, ALLOW, choices, PGC_SUSET, 0, NULL, NULL, NULL);
}

/* Core's own: the functions that a refresh calls may make no temporary table. */
static bool
is_scratch_of_refresh(const SkvStatement *statement, const FormData_pg_class *form)
{
	return form->relpersistence == RELPERSISTENCE_TEMP && statement != NULL &&
		   statement->outer != NULL && IsA(statement->outer->tree, RefreshMatViewStmt);
}

static int
level_for(const SkvStatement *statement, const FormData_pg_class *form)
{
	if ((form->relkind != RELKIND_RELATION && form->relkind != RELKIND_MATVIEW) ||
		skv_method_is_ours(form->relam))
		return ALLOW;
	if (OidIsValid(form->relrewrite))
		return skv_stores_packs(form->relrewrite) ? heap_tables : ALLOW;
	if (is_scratch_of_refresh(statement, form) || (statement != NULL && statement->method_is_fixed))
		return ALLOW;

	/* Code that makes a table with no CREATE statement gets past the switch, but not silently. */
	return skv_switch_decides() ? Max(heap_tables, WARNING) : heap_tables;
}

void
skv_check_heap_table(const SkvStatement *statement, Oid relid)
{
	FormData_pg_class form = {0};
	Relation relation;
	int level;

	if ((heap_tables == ALLOW && !skv_switch_decides()) || creating_extension || IsBinaryUpgrade)
		return;

	/* The catalog rows are not visible yet, but the relation cache has the entry. */
	relation = RelationIdGetRelation(relid);
	memcpy(&form, relation->rd_rel, CLASS_TUPLE_SIZE);
	RelationClose(relation);

	level = level_for(statement, &form);
	if (level != ALLOW)
		ereport(level,
				(errcode(level == ERROR ? ERRCODE_INSUFFICIENT_PRIVILEGE : ERRCODE_WARNING),
				 errmsg("table \"%s\" asks for plaintext storage, by access method %s",
						OidIsValid(form.relrewrite) ? get_rel_name(form.relrewrite)
													: NameStr(form.relname),
						get_am_name(form.relam)),
				 heap_tables == ALLOW
					 ? errdetail("It was made by a route that securekv.transparent does not reach.")
					 : errdetail("securekv.heap_tables is set to %s.",
								 level == ERROR ? "deny" : "warn"),
				 errhint("Use access method securekv.")));
}
