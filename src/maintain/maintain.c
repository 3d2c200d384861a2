/*
 * maintain.c
 *		Hooking this floor into the server, and into the floors below.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/rel.h"

#include "cascade/wal.h"
#include "maintain/launcher.h"
#include "maintain/maintain.h"
#include "maintain/progress.h"
#include "maintain/requests.h"
#include "maintain/settings.h"
#include "maintain/statement.h"
#include "maintain/wakeup.h"
#include "maintain/worker.h"

static shmem_request_hook_type next_request_hook = NULL;
static shmem_startup_hook_type next_startup_hook = NULL;

static void
request_memory(void)
{
	if (next_request_hook != NULL)
		next_request_hook();
	RequestAddinShmemSpace(skv_progress_shmem_size());
	RequestAddinShmemSpace(skv_wakeup_shmem_size());
	RequestAddinShmemSpace(skv_worker_shmem_size());
}

static void
attach_memory(void)
{
	if (next_startup_hook != NULL)
		next_startup_hook();
	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	skv_progress_shmem_attach();
	skv_wakeup_shmem_attach();
	skv_worker_shmem_attach();
	LWLockRelease(AddinShmemInitLock);
}

/* A worker's own writes must not call for another worker. */
static void
note_change(Relation file)
{
	skv_progress_count_change();
	if (!skv_am_worker() && !file->rd_islocaltemp)
		skv_wakeup(SKV_WAKEUP_WRITTEN);
}

void
skv_maintain_init(void)
{
	skv_maintain_settings_init();
	skv_statement_init();
	skv_requests_init();
	skv_record_hook = note_change;

	next_request_hook = shmem_request_hook;
	shmem_request_hook = request_memory;
	next_startup_hook = shmem_startup_hook;
	shmem_startup_hook = attach_memory;

	/* pg_upgrade moves files behind the server's back. */
	if (!IsBinaryUpgrade)
		skv_launcher_register();
}
