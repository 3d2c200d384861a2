/*
 * create.c
 *		Options and access methods in statements that create a table.
 *
 * Core would reject our options, so they are taken out of the statement, and
 * stored as soon as the table exists: before it has an index or a row.
 *
 * A partitioned table stores nothing, and before PostgreSQL 17 it cannot have
 * an access method.  Yet whoever writes USING securekv or one of our options
 * there must not get plaintext partitions.  So such a table gets the option
 * partitions = securekv, and its new partitions take the method and its options.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/namespace.h"
#include "commands/defrem.h"
#include "commands/extension.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "ddl/columns.h"
#include "ddl/create.h"
#include "ddl/defaults.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "ddl/repack.h"
#include "table/option_syntax.h"

/* EXPLAIN ANALYZE runs CREATE TABLE AS without passing it to the utility hook. */
static IntoClause *
into_clause(Node *tree)
{
	if (IsA(tree, ExplainStmt))
		tree = castNode(Query, ((ExplainStmt *) tree)->query)->utilityStmt;
	return tree != NULL && IsA(tree, CreateTableAsStmt) ? ((CreateTableAsStmt *) tree)->into : NULL;
}

bool
skv_create_concerns_us(Node *tree)
{
	IntoClause *into = into_clause(tree);

	return IsA(tree, CreateStmt) ||
		   (into != NULL && (skv_switch_decides() || skv_names_our_option(into->options) ||
							 skv_is_repack_name(into->rel)));
}

/* The securekv parent of which this is to be a partition, if any.  Core checks and locks it. */
static Oid
our_parent(CreateStmt *create)
{
	Oid parent;

	if (create->partbound == NULL)
		return InvalidOid;
	parent = RangeVarGetRelid(linitial(create->inhRelations), NoLock, true);
	return skv_is_our_parent(parent) ? parent : InvalidOid;
}

static List *
prepare_partitioned(CreateStmt *create, Oid parent)
{
	List *options;

	if (create->accessMethod != NULL
			? !skv_method_name_is_ours(create->accessMethod)
			: !OidIsValid(parent) && !skv_names_our_option(create->options))
		return NIL;
	if (!SKV_PARTITIONED_TABLES_HAVE_METHODS)
		create->accessMethod = NULL;
	options = skv_with_option(skv_our_options(parent), SKV_OPTION_PARTITIONS, "securekv");
	return skv_with_changes(options, skv_take_options(&create->options, false));
}

static List *
prepare_table(CreateStmt *create, Oid parent)
{
	List *options;

	if (create->accessMethod == NULL && OidIsValid(parent))
		create->accessMethod = pstrdup("securekv");
	if (!skv_method_name_is_ours(create->accessMethod))
		return NIL;
	options = skv_with_option(skv_our_options(parent), SKV_OPTION_PARTITIONS, NULL);
	return skv_with_changes(options, skv_take_options(&create->options, false));
}

static void
take_options(SkvStatement *statement, IntoClause *into)
{
	CreateStmt *create;

	if (into != NULL)
	{
		if (skv_method_name_is_ours(into->accessMethod))
			statement->new_options = skv_take_options(&into->options, false);
		return;
	}
	create = castNode(CreateStmt, statement->tree);
	if (create->partspec != NULL)
		statement->new_options = prepare_partitioned(create, our_parent(create));
	else
		statement->new_options = prepare_table(create, our_parent(create));
}

/* These write to their own tables with heap's functions, as if those were system catalogs. */
static bool
extension_needs_heap(void)
{
	const char *name = creating_extension ? get_extension_name(CurrentExtensionObject) : NULL;

	return name != NULL && (strcmp(name, "pglogical") == 0 || strcmp(name, "pg_cron") == 0);
}

void
skv_prepare_create(SkvStatement *statement)
{
	IntoClause *into = into_clause(statement->tree);
	CreateStmt *create = into == NULL ? castNode(CreateStmt, statement->tree) : NULL;
	RangeVar *table = into != NULL ? into->rel : create->relation;
	char **method = into != NULL ? &into->accessMethod : &create->accessMethod;
	Oid repacked = skv_repacked_table(table);
	bool switched = skv_switch_decides() && !OidIsValid(repacked);

	statement->method_is_fixed = OidIsValid(repacked);
	if (OidIsValid(repacked))
		*method = get_am_name(skv_relation_method(repacked));
	else if (switched)
		*method = skv_switched_method(table->relname, *method);
	else if (*method == NULL && extension_needs_heap() && skv_method_name_is_ours(NULL))
		*method = pstrdup("heap");
	take_options(statement, into);
	if (skv_stores_packs(repacked))
		statement->new_options = skv_repack_options(table, repacked);
	else if (switched)
		statement->new_options = skv_with_changes(skv_default_options(), statement->new_options);
}

void
skv_table_created(SkvStatement *statement, Oid relid)
{
	List *options = statement->new_options;

	if (options == NIL)
		return;
	statement->new_options = NIL;
	CommandCounterIncrement();
	skv_store_options(relid, options);
	skv_check_option_columns(relid);
}
