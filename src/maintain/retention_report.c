/*
 * retention_report.c
 *		How retention fares in each table.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"

#include "ddl/method.h"
#include "ddl/reloptions.h"
#include "maintain/blocker.h"
#include "maintain/restore.h"
#include "maintain/retention_report.h"
#include "maintain/settings.h"
#include "maintain/tables.h"
#include "table/option_syntax.h"

static void
await(SkvRetentionReport *report, const char *awaited, const char *remedy)
{
	report->awaited = awaited;
	report->remedy = remedy;
}

static void
note_restore(SkvRetentionReport *report, Relation table)
{
	int pid;

	switch (skv_restoring(table, &pid))
	{
		case SKV_RESTORING_SESSION:
			await(report, psprintf("the restore in process %d", pid),
				  "Let it finish. If it has, end that session.");
			break;
		case SKV_RESTORING_POST_DATA:
			await(report, "the post-data section of its restore",
				  "Restore that. If there is none, set the table's option retain again.");
			break;
		case SKV_RESTORING_SUBSCRIPTION:
			await(report, "a subscription's first copy", "See pg_subscription_rel.");
			break;
		case SKV_RESTORING_NOT:
			break;
	}
}

static void
note_obstacle(SkvRetentionReport *report)
{
	SkvOpenTable open;
	SkvOpening opening = skv_open_table(report->table, &open);

	if (opening == SKV_TABLE_BUSY)
		await(report, skv_name_lock_holders(open.busy, open.wanted), "Let that transaction end.");
	else if (opening == SKV_TABLE_OPEN)
	{
		note_restore(report, open.table);
		skv_close_table(&open);
	}
	if (skv_max_workers == 0)
		await(report, "a worker", "Raise securekv.max_workers above 0.");
}

List *
skv_retention_reports(void)
{
	List *reports = NIL;
	ListCell *cell;

	foreach (cell, skv_list_tables())
	{
		Oid relid = lfirst_oid(cell);
		SkvRetentionReport *report;

		CHECK_FOR_INTERRUPTS();
		if (!skv_stores_packs(relid) ||
			skv_find_option(skv_our_options(relid), SKV_OPTION_RETAIN) == NULL)
			continue;
		report = palloc(sizeof(SkvRetentionReport));
		*report = (SkvRetentionReport){.table = relid, .status = skv_retention_status(relid)};
		if (!RecoveryInProgress())
			note_obstacle(report);
		reports = lappend(reports, report);
	}
	return reports;
}

static char *
describe_held(const SkvRetentionPass *pass)
{
	char *error = pass->error.code != 0
					  ? psprintf(", after error %s", unpack_sql_state(pass->error.code))
					  : "";

	if (pass->held < 0)
		return psprintf("Retention could not search the table%s.", error);
	return psprintf("Retention's last pass left %lld expired %s%s.", (long long) pass->held,
					pass->held == 1 ? "row" : "rows", error);
}

void
skv_check_retention(List **findings)
{
	ListCell *cell;

	foreach (cell, skv_retention_reports())
	{
		const SkvRetentionReport *report = lfirst(cell);
		SkvFinding finding = {SKV_WARNING, skv_relation_name(report->table), NULL, NULL};

		if (report->awaited != NULL)
		{
			finding.problem = psprintf("Retention is waiting for %s.", report->awaited);
			finding.remedy = report->remedy;
		}
		else if (report->status.last.held != 0)
		{
			finding.problem = describe_held(&report->status.last);
			finding.remedy =
				"See securekv_retention. Foreign keys, triggers, rules, policies and locks can hold rows.";
		}
		if (finding.problem != NULL)
			skv_report(findings, finding);
	}
}
