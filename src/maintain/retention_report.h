/*
 * retention_report.h
 *		How retention fares in each table, for its view and for securekv_health().
 */
#ifndef SKV_MAINTAIN_RETENTION_REPORT_H
#define SKV_MAINTAIN_RETENTION_REPORT_H

#include "base/health.h"
#include "maintain/retention_status.h"

typedef struct SkvRetentionReport
{
	Oid table;
	SkvRetentionStatus status;
	const char *awaited; /* what keeps it from running, or NULL */
	const char *remedy;	 /* for that */
} SkvRetentionReport;

/* A report for each table of this database that has the option `retain`.  Waits for no lock. */
extern List *skv_retention_reports(void);

/* Retention that waits, fails or leaves rows. */
extern void skv_check_retention(List **findings);

#endif
