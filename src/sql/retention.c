/*
 * retention.c
 *		The rows of the view securekv_retention.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "catalog/pg_class.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "base/preload.h"
#include "compat.h"
#include "maintain/retention_report.h"

PG_FUNCTION_INFO_V1(securekv_retention_passes);

/* Only the owner sees an error's text, which may quote a row. */
static void
put_report(const ReturnSetInfo *set, const SkvRetentionReport *report, bool is_owner)
{
	const SkvRetentionPass *pass = &report->status.last;
	bool passed = report->status.ended != 0;
	Datum values[] = {ObjectIdGetDatum(report->table),
					  TimestampTzGetDatum(report->status.ended),
					  Int64GetDatum(pass->deleted),
					  Int64GetDatum(pass->held),
					  CStringGetTextDatum(unpack_sql_state(pass->error.code)),
					  CStringGetTextDatum(pass->error.message),
					  CStringGetTextDatum(report->awaited != NULL ? report->awaited : "")};
	bool nulls[lengthof(values)] = {false,
									!passed,
									!passed,
									!passed || pass->held < 0,
									pass->error.code == 0,
									pass->error.code == 0 || !is_owner,
									report->awaited == NULL};

	tuplestore_putvalues(set->setResult, set->setDesc, values, nulls);
}

Datum
securekv_retention_passes(PG_FUNCTION_ARGS)
{
	bool monitors = has_privs_of_role(GetUserId(), ROLE_PG_MONITOR);
	ListCell *cell;

	skv_require_preload();
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, skv_retention_reports())
	{
		const SkvRetentionReport *report = lfirst(cell);
		bool is_owner =
			get_rel_relkind(report->table) != '\0' && skv_owns_relation(report->table, GetUserId());

		if (is_owner || monitors)
			put_report((ReturnSetInfo *) fcinfo->resultinfo, report, is_owner);
	}
	return (Datum) 0;
}
