/*
 * health.c
 *		securekv_health(): all that a careful administrator would want to hear.
 */
#include "postgres.h"

#include "funcapi.h"
#include "utils/builtins.h"

#include "audit/signer.h"
#include "base/preload.h"
#include "keyring/health.h"
#include "decoding/slots.h"
#include "maintain/health.h"
#include "maintain/retention_report.h"
#include "planner/temp_files.h"
#include "s3/health.h"

PG_FUNCTION_INFO_V1(securekv_health);

static const SkvHealthCheck checks[] = {
	skv_check_keys,		  skv_check_erasure, skv_check_retention,
	skv_check_partitions, skv_check_tables,	 skv_check_slots,
	skv_check_temp_files, skv_check_signer,	 skv_check_object_stores,
};

static const char *const severities[] = {
	[SKV_NOTICE] = "notice", [SKV_WARNING] = "warning", [SKV_CRITICAL] = "critical"};

static void
put_finding(ReturnSetInfo *result, const SkvFinding *finding)
{
	Datum values[] = {CStringGetTextDatum(severities[finding->severity]),
					  CStringGetTextDatum(finding->subject), CStringGetTextDatum(finding->problem),
					  CStringGetTextDatum(finding->remedy)};
	bool nulls[lengthof(values)] = {false};

	tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
}

Datum
securekv_health(PG_FUNCTION_ARGS)
{
	List *findings = NIL;
	ListCell *cell;

	skv_require_preload();
	for (size_t i = 0; i < lengthof(checks); i++)
		checks[i](&findings);
	InitMaterializedSRF(fcinfo, 0);
	for (int severity = SKV_CRITICAL; severity >= SKV_NOTICE; severity--)
		foreach (cell, findings)
			if ((int) ((const SkvFinding *) lfirst(cell))->severity == severity)
				put_finding((ReturnSetInfo *) fcinfo->resultinfo, lfirst(cell));
	return (Datum) 0;
}
