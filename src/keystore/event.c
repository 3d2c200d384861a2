/*
 * event.c
 *		The line that each key event leaves in the server log.
 *
 * Programs read it, so it is never translated, has every field every time, and
 * has no second line: the statement or its context could hold a passphrase.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/json.h"

#include "keystore/event.h"

static const char line_format[] = "securekv key event=%s";

static void
add_text(StringInfo line, const char *name, const char *value)
{
	appendStringInfo(line, " %s=", name);
	escape_json(line, value != NULL ? value : "");
}

void
skv_key_event(SkvKeyEvent event)
{
	StringInfoData line;

	initStringInfo(&line);
	appendStringInfo(&line, "%s database=%u generation=" UINT64_FORMAT, event.what, event.database,
					 event.generation);
	add_text(&line, "store", event.store);
	add_text(&line, "key", event.key);
	add_text(&line, "user",
			 MyProcPort != NULL ? GetConfigOption("session_authorization", false, false) : NULL);
	ereport(LOG_SERVER_ONLY,
			(errmsg_internal(line_format, line.data), errhidestmt(true), errhidecontext(true)));
	pfree(line.data);
}

bool
skv_is_key_event(const ErrorData *report)
{
	return report->message_id == line_format;
}
