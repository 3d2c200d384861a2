/*
 * server.c
 *		What runs when the server sets up shared memory, when it logs, and when temp_tablespaces is
 *set.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"

#include "cascade/lineage.h"
#include "cascade/numbers.h"
#include "compat_settings.h"
#include "hooks/hooks.h"
#include "keyring/page_keys.h"
#include "keyring/shared.h"
#include "maintain/progress.h"
#include "maintain/restore.h"
#include "maintain/retention_status.h"
#include "maintain/wakeup.h"
#include "maintain/worker.h"
#include "planner/temp_files.h"
#include "remote/activity.h"
#include "remote/ring.h"
#include "sql/redact.h"
#include "tree/edge.h"

#define KEYS_TRANCHE "securekv_keys"
#define CACHE_TRANCHE "securekv_shared_cache"

/* A piece of the server's shared memory.  `found` says that it has been set up before. */
typedef struct Area
{
	const char *name;
	Size (*size)(void);
	void (*attach)(void *memory, bool found);
} Area;

static const Area areas[] = {
	{"securekv row ids", skv_numbers_shmem_size, skv_numbers_shmem_attach},
	{"securekv progress", skv_progress_shmem_size, skv_progress_shmem_attach},
	{"securekv object stores", skv_activity_shmem_size, skv_activity_shmem_attach},
	{"securekv restores", skv_restore_shmem_size, skv_restore_shmem_attach},
	{"securekv retention", skv_retention_shmem_size, skv_retention_shmem_attach},
	{"securekv wakeups", skv_wakeup_shmem_size, skv_wakeup_shmem_attach},
	{"securekv workers", skv_worker_shmem_size, skv_worker_shmem_attach},
};

static shmem_request_hook_type next_request;
static shmem_startup_hook_type next_startup;
static emit_log_hook_type next_log;
static GucStringAssignHook next_temp_tablespaces;

static void
on_request(void)
{
	if (next_request != NULL)
		next_request();
	for (const Area *area = areas; area < areas + lengthof(areas); area++)
		RequestAddinShmemSpace(area->size());
	RequestNamedLWLockTranche(KEYS_TRANCHE, 1);
	RequestNamedLWLockTranche(CACHE_TRANCHE, SKV_OPENED_LOCKS);
}

/* Runs again after a crash. */
static void
on_startup(void)
{
	if (next_startup != NULL)
		next_startup();
	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	for (const Area *area = areas; area < areas + lengthof(areas); area++)
	{
		bool found;
		void *memory = ShmemInitStruct(area->name, area->size(), &found);

		area->attach(memory, found);
	}
	LWLockRelease(AddinShmemInitLock);

	/* Secrets lie in mappings of their own, which stay out of core dumps. */
	skv_slots_reset(&GetNamedLWLockTranche(KEYS_TRANCHE)->lock);
	skv_opened_reset(GetNamedLWLockTranche(CACHE_TRANCHE));
	skv_page_keys_reset();
	skv_edges_reset();
	skv_ring_map();
	skv_lineage_renew_after_crash();
	skv_temp_files_start();
}

/* No other extension may see a message before it is masked. */
static void
on_log(ErrorData *report)
{
	skv_redact(report);
	if (next_log != NULL)
		next_log(report);
}

static void
on_temp_tablespaces(const char *names, void *extra)
{
	skv_temp_tablespaces_change(next_temp_tablespaces, names, extra);
}

void
skv_hook_server(void)
{
	struct config_string *setting = skv_find_string_setting("temp_tablespaces");

	next_temp_tablespaces = setting->assign_hook;
	setting->assign_hook = on_temp_tablespaces;
	next_request = shmem_request_hook;
	shmem_request_hook = on_request;
	next_startup = shmem_startup_hook;
	shmem_startup_hook = on_startup;
	next_log = emit_log_hook;
	emit_log_hook = on_log;
}
