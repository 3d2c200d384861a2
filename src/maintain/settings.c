/*
 * settings.c
 *		The settings of the launcher and its workers.
 */
#include "postgres.h"

#include <limits.h>

#include "datatype/timestamp.h"
#include "utils/guc.h"

#include "maintain/settings.h"

int skv_epoch_length = 10000;
int skv_rekey_interval = 0;
int skv_max_workers = 2;
int skv_restore_wait = SECS_PER_DAY;

void
skv_maintain_settings_init(void)
{
	DefineCustomIntVariable("securekv.epoch_length", "How long an append epoch stays open.",
							"The worker merges rows into full packs once their epoch has closed.",
							&skv_epoch_length, 10000, 10, INT_MAX, PGC_SIGHUP, GUC_UNIT_MS, NULL,
							NULL, NULL);
	DefineCustomIntVariable(
		"securekv.rekey_interval",
		"How often the worker rekeys a database in which something awaits erasure.",
		"Zero turns this off.", &skv_rekey_interval, 0, 0, INT_MAX, PGC_SIGHUP, GUC_UNIT_S, NULL,
		NULL, NULL);
	DefineCustomIntVariable(
		"securekv.restore_wait", "How long retention waits for the post-data section of a restore.",
		"It counts from the end of the restore's last session.", &skv_restore_wait, SECS_PER_DAY, 0,
		INT_MAX, PGC_SIGHUP, GUC_UNIT_S, NULL, NULL, NULL);
	DefineCustomIntVariable("securekv.max_workers", "How many databases are maintained at a time.",
							"Zero stops all background merging, retention and erasure.",
							&skv_max_workers, 2, 0, SKV_WORKER_LIMIT, PGC_SIGHUP, 0, NULL, NULL,
							NULL);
}
