/*
 * utility.c
 *		Where DDL enters securekv, for options, rewrites and refusals.
 *
 * The utility hook adjusts a statement before core sees it.  The object access
 * hook hears what core really does, by whatever route: recursion to partitions,
 * a cascading drop, a rewrite.  What cannot be done in the middle of a statement
 * is noted, and done when the statement ends.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_constraint.h"
#include "catalog/pg_inherits.h"
#include "catalog/pg_publication.h"
#include "tcop/utility.h"
#include "utils/lsyscache.h"
#include "utils/guc.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "ddl/alter.h"
#include "ddl/attach.h"
#include "ddl/columns.h"
#include "ddl/convert.h"
#include "ddl/create.h"
#include "ddl/heap_tables.h"
#include "ddl/utility.h"
#include "ddl/method.h"
#include "ddl/refile.h"
#include "ddl/refusals.h"
#include "ddl/reorder.h"
#include "ddl/whole_rows.h"
#include "table/publication.h"

/* The innermost statement that is running. */
static SkvStatement *running;

static void
index_created(Oid index, Oid method)
{
	Oid table;

	if (!skv_method_keeps_plaintext(method))
		return;
	CommandCounterIncrement();
	table = IndexGetRelation(index, false);
	if (skv_takes_options(table) && table != running->leaving)
		skv_refuse_plaintext_index(table, index);
}

/*
 * A concurrent refresh collects the changed rows in a temporary table of the
 * default method, and analyzes it.  The refresh undoes settings when it ends.
 */
static void
seal_refresh(const RefreshMatViewStmt *refresh)
{
	if (refresh->concurrent)
		set_config_option("default_table_access_method", "securekv", PGC_USERSET, PGC_S_SESSION,
						  GUC_ACTION_SAVE, true, 0, false);
}

static void
relation_created(Oid relid)
{
	/* The catalog rows are not visible yet, but the relcache has the entry. */
	Relation relation = RelationIdGetRelation(relid);
	char kind = relation->rd_rel->relkind;
	Oid method = relation->rd_rel->relam;
	Oid rewritten = relation->rd_rel->relrewrite;

	RelationClose(relation);
	if (kind == RELKIND_RELATION && OidIsValid(rewritten))
		skv_refuse_misfiled_rewrite(rewritten);
	if (kind == RELKIND_INDEX || kind == RELKIND_PARTITIONED_INDEX)
		index_created(relid, method);
	else if (kind == RELKIND_PARTITIONED_TABLE)
		skv_table_created(running, relid);
	else if ((kind == RELKIND_RELATION || kind == RELKIND_MATVIEW) && skv_method_is_ours(method))
	{
		if (OidIsValid(rewritten))
			skv_rewrite_begins(rewritten, relid);
		else
			skv_table_created(running, relid);
		if (IsA(running->tree, RefreshMatViewStmt))
			seal_refresh((RefreshMatViewStmt *) running->tree);

		/* SET ACCESS METHOD and SET LOGGED can bring a table under a publication. */
		if (!OidIsValid(rewritten) || IsA(running->tree, AlterTableStmt))
			skv_statement_note(running, &running->aftermath.placed,
							   OidIsValid(rewritten) ? rewritten : relid);
	}
}

static void
object_created(Oid catalog, Oid object, int column)
{
	if (catalog == RelationRelationId && column == 0)
		relation_created(object);
	else if (catalog == RelationRelationId)
		skv_column_added(object);
	else if (catalog == ConstraintRelationId)
		skv_statement_note(running, &running->aftermath.constraints, object);
}

static void
object_altered(Oid catalog, Oid object, int column)
{
	if (catalog == RelationRelationId && column > 0)
		skv_column_altered(running, object, (AttrNumber) column);
	else if (catalog == InheritsRelationId ||
			 (catalog == RelationRelationId && IsA(running->tree, AlterObjectSchemaStmt)))
		skv_statement_note(running, &running->aftermath.placed, object);
	else if (catalog == RelationRelationId && column == 0)
		skv_table_altered(running, object);
}

static void
object_dropping(Oid catalog, Oid object, int column)
{
	if (catalog == RelationRelationId && column > 0)
	{
		skv_column_dropping(running, object, (AttrNumber) column);
		skv_statement_note(running, &running->aftermath.narrowed, object);
	}
	else if (catalog == RelationRelationId)
		skv_refuse_to_strand_slots(object);
	else if (catalog == ConstraintRelationId)
	{
		Oid table = skv_primary_key_table(object);

		if (skv_stores_packs(table))
			skv_statement_note(running, &running->aftermath.reorder, table);
	}
}

void
skv_ddl_on_access(ObjectAccessType access, Oid catalog, Oid object, int column)
{
	if (access == OAT_POST_CREATE && catalog == RelationRelationId && column == 0)
		skv_check_heap_table(running, object);
	if (running == NULL)
		return;
	if (access == OAT_POST_CREATE)
		object_created(catalog, object, column);
	else if (access == OAT_POST_ALTER)
		object_altered(catalog, object, column);
	else if (access == OAT_DROP)
		object_dropping(catalog, object, column);
}

/* The publication that a statement has made or may have widened, or NULL. */
static const char *
widened_publication(Node *tree)
{
	if (IsA(tree, CreatePublicationStmt))
		return ((CreatePublicationStmt *) tree)->pubname;
	if (IsA(tree, AlterPublicationStmt) &&
		((AlterPublicationStmt *) tree)->action != AP_DropObjects)
		return ((AlterPublicationStmt *) tree)->pubname;
	return NULL;
}

static List *
distinct(List *oids)
{
	list_sort(oids, list_oid_cmp);
	list_deduplicate_oid(oids);
	return oids;
}

static void
settle(SkvStatement *statement, Node *as_sent)
{
	SkvAftermath *aftermath = &statement->aftermath;
	const char *publication = widened_publication(statement->tree);
	ListCell *cell;

	if (publication == NULL && aftermath->constraints == NIL && aftermath->reorder == NIL &&
		aftermath->options == NIL && aftermath->placed == NIL && aftermath->narrowed == NIL)
		return;
	CommandCounterIncrement();
	if (publication != NULL)
		skv_refuse_publication(get_publication_oid(publication, false));
	foreach (cell, distinct(aftermath->placed))
		skv_refuse_published_partitions(lfirst_oid(cell));
	foreach (cell, distinct(aftermath->options))
		if (skv_takes_options(lfirst_oid(cell)))
		{
			skv_check_option_columns(lfirst_oid(cell));
			skv_refuse_plaintext_indexes(lfirst_oid(cell));
		}

	PushActiveSnapshot(GetTransactionSnapshot());
	skv_reorder_tables(as_sent, aftermath);
	foreach (cell, distinct(aftermath->narrowed))
		skv_rebuild_whole_row_indexes(lfirst_oid(cell));
	PopActiveSnapshot();
}

/* The statement that runs a subcommand may have its tables open, so it inherits the work. */
static void
pass_outward(const SkvAftermath *inner, SkvStatement *outer)
{
	MemoryContext caller = MemoryContextSwitchTo(outer->context);
	SkvAftermath *aftermath = &outer->aftermath;

	aftermath->constraints = list_concat(aftermath->constraints, inner->constraints);
	aftermath->reorder = list_concat(aftermath->reorder, inner->reorder);
	aftermath->options = list_concat(aftermath->options, inner->options);
	aftermath->narrowed = list_concat(aftermath->narrowed, inner->narrowed);
	aftermath->placed = list_concat(aftermath->placed, inner->placed);
	MemoryContextSwitchTo(caller);
}

/* Whether core will let a statement write; if not, it must raise its error before we do any. */
static bool
may_write(void)
{
	return !XactReadOnly && !IsInParallelMode();
}

void
skv_ddl_run(SkvCall *call)
{
	PlannedStmt *planned = call->statement;
	SkvStatement statement = {.outer = running, .context = CurrentMemoryContext};
	bool creates = skv_create_concerns_us(planned->utilityStmt);
	bool alters = may_write() && skv_alter_concerns_us(planned->utilityStmt);
	bool whole = call->context != PROCESS_UTILITY_SUBCOMMAND || running == NULL;
	bool is_alter_table = whole && may_write() && IsA(planned->utilityStmt, AlterTableStmt);

	if (creates || alters)
		call->statement = copyObject(planned);
	statement.tree = call->statement->utilityStmt;
	running = &statement;
	PG_TRY();
	{
		if (is_alter_table)
			skv_prepare_attach((AlterTableStmt *) statement.tree);
		if (creates)
			skv_prepare_create(&statement);
		else if (alters)
			skv_prepare_alter(&statement);
		else if (is_alter_table)
			skv_reorder_ahead((AlterTableStmt *) statement.tree);

		skv_proceed(call);

		if (is_alter_table)
			skv_check_attached((AlterTableStmt *) statement.tree);
		if (whole)
			settle(&statement, planned->utilityStmt);
		else
			pass_outward(&statement.aftermath, statement.outer);
	}
	PG_FINALLY();
	{
		running = statement.outer;
	}
	PG_END_TRY();
}
