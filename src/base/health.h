/*
 * health.h
 *		How any floor adds a row to securekv_health().
 */
#ifndef SKV_BASE_HEALTH_H
#define SKV_BASE_HEALTH_H

#include "nodes/pg_list.h"

typedef enum SkvSeverity
{
	SKV_NOTICE,	 /* worth knowing; it may be meant */
	SKV_WARNING, /* erasure is held up, or one more mishap would lose data */
	SKV_CRITICAL /* data cannot be read, or will be lost at the next restart */
} SkvSeverity;

/* None of the texts may hold a secret or a row's value: members of pg_monitor read them. */
typedef struct SkvFinding
{
	SkvSeverity severity;
	const char *subject; /* "key", or a qualified name */
	const char *problem;
	const char *remedy;
} SkvFinding;

/* A check appends what it finds.  It changes nothing, and must work on a standby and with no key.
 */
typedef void (*SkvHealthCheck)(List **findings);

static inline void
skv_report(List **findings, SkvFinding finding)
{
	SkvFinding *copy = palloc(sizeof(SkvFinding));

	*copy = finding;
	*findings = lappend(*findings, copy);
}

#endif
