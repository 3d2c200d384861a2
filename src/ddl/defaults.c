/*
 * defaults.c
 *		What a new table gets under securekv.transparent: our method, and some options.
 *
 * Both are stored as if the statement had named them, so the table stays what
 * it is when the switch is turned off.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "commands/extension.h"

#include "base/transparent.h"
#include "base/version.h"
#include "ddl/defaults.h"
#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "table/option_syntax.h"

bool
skv_switch_decides(void)
{
	return skv_transparent() && !creating_extension;
}

char *
skv_switched_method(const char *table, const char *given)
{
	if (!skv_method_name_is_ours("securekv"))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("securekv.transparent is on, but this database lacks the extension"),
						errdetail("Table \"%s\" would be stored in plaintext.", table),
						errhint("Run CREATE EXTENSION securekv in this database.")));
	skv_require_update("securekv.transparent");
	if (given != NULL && !skv_method_name_is_ours(given))
		ereport(NOTICE, (errmsg("table \"%s\" will use securekv and not %s", table, given),
						 errdetail("securekv.transparent is on.")));
	return pstrdup("securekv");
}

/*
 * An option belongs here if an application needs it to work as on heap, and it
 * is off by default only to spare older programs a surprise.  Add each with
 * skv_with_option(), and to the table in doc/applications.md.
 */
List *
skv_default_options(void)
{
	List *options = NIL;

	if (!skv_switch_decides())
		return NIL;
	if (XLogLogicalInfoActive())
		options = skv_with_option(options, SKV_OPTION_LOGICAL, "on");
	return options;
}
