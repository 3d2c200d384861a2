/*
 * maintain.c
 *		The start of this floor.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/rel.h"

#include "cascade/wal.h"
#include "maintain/launcher.h"
#include "maintain/maintain.h"
#include "maintain/progress.h"
#include "maintain/settings.h"
#include "maintain/wakeup.h"

/* A worker's own writes must not call for another worker. */
static void
note_change(Relation file)
{
	skv_progress_count_change();
	if (!skv_am_worker && !file->rd_islocaltemp)
		skv_wakeup(SKV_WAKEUP_WRITTEN);
}

void
skv_maintain_init(void)
{
	skv_maintain_settings_init();
	skv_record_hook = note_change;

	/* pg_upgrade moves files behind the server's back. */
	if (!IsBinaryUpgrade)
		skv_launcher_register();
}
