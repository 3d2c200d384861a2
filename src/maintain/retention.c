/*
 * retention.c
 *		An ordinary DELETE, with its triggers, foreign keys and policies.
 *
 * The owner's code runs in a worker that belongs to a superuser.  So it runs as
 * a restricted operation, its settings are rolled back, and no trigger is left
 * to fire at commit, when the owner's identity has been put off again.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "maintain/retention.h"
#include "maintain/tables.h"

static char *
delete_command(Relation table, AttrNumber column)
{
	const char *name = skv_relation_name(RelationGetRelid(table));

	return psprintf("DELETE FROM ONLY %s WHERE ctid OPERATOR(pg_catalog.=) ANY (ARRAY("
					"SELECT ctid FROM ONLY %s"
					" WHERE %s OPERATOR(pg_catalog.<) (pg_catalog.now() OPERATOR(pg_catalog.-) $1)"
					" LIMIT %d FOR UPDATE SKIP LOCKED))",
					name, name,
					quote_identifier(get_attname(RelationGetRelid(table), column, false)),
					SKV_EXPIRY_BATCH);
}

uint64
skv_expire_rows(Relation table, const SkvTableOptions *options)
{
	char *command = delete_command(table, options->retain_column);
	Datum retain = PointerGetDatum(&options->retain);
	Oid type = INTERVALOID;
	int settings;
	int context;
	uint64 deleted;
	Oid user;

	GetUserIdAndSecContext(&user, &context);
	SetUserIdAndSecContext(table->rd_rel->relowner,
						   context | SECURITY_LOCAL_USERID_CHANGE | SECURITY_RESTRICTED_OPERATION);
	settings = NewGUCNestLevel();

	SPI_connect();
	if (SPI_execute("SET CONSTRAINTS ALL IMMEDIATE", false, 0) != SPI_OK_UTILITY ||
		SPI_execute_with_args(command, 1, &type, &retain, NULL, false, 0) < 0)
		elog(ERROR, "could not delete expired rows");
	deleted = SPI_processed;
	SPI_finish();

	AtEOXact_GUC(false, settings);
	SetUserIdAndSecContext(user, context);
	return deleted;
}
