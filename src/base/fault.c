/*
 * fault.c
 *		The setting securekv.fault, which exists in test builds alone.
 *
 * Its value is POINT:ACTION or POINT:ACTION:N.  The action is taken once, at
 * the Nth hit (the first by default) in each process since the value was set.
 *
 *	crash		flush WAL, so that the step just taken is replayed, and die by SIGKILL
 *	vanish		die by SIGKILL, leaving unflushed WAL to be lost
 *	error		raise an error
 *	full		raise the error of a full volume
 *	cancel		act as if pg_cancel_backend() had been called
 *	terminate	act as if pg_terminate_backend() had been called
 *	pause		create PAUSE_FILE in the data directory, and wait until it is removed
 */
#include "postgres.h"

#include "base/fault.h"

#ifdef SKV_FAULT_POINTS

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "storage/pmsignal.h"
#include "utils/guc.h"

#define PAUSE_FILE "securekv.paused"
#define PAUSE_POLL_MICROSECONDS 5000

typedef enum Action
{
	CRASH,
	VANISH,
	RAISE_ERROR,
	FULL,
	CANCEL,
	TERMINATE,
	PAUSE,
	ACTIONS
} Action;

static const char *const action_names[ACTIONS] = {"crash",	"vanish",	 "error", "full",
												  "cancel", "terminate", "pause"};

typedef struct Fault
{
	char point[NAMEDATALEN];
	Action action;
	long hits_left; /* 0 once it has acted, or if nothing is armed */
} Fault;

static char *setting;
static Fault armed;

static bool
parse_fault(const char *text, Fault *fault)
{
	size_t len = strcspn(text, ":");
	char *end;

	memset(fault, 0, sizeof(*fault));
	if (*text == '\0')
		return true;
	if (len >= sizeof(fault->point) || text[len] == '\0')
		return false;
	memcpy(fault->point, text, len);

	text += len + 1;
	len = strcspn(text, ":");
	while (strlen(action_names[fault->action]) != len ||
		   strncmp(action_names[fault->action], text, len) != 0)
		if (++fault->action == ACTIONS)
			return false;

	fault->hits_left = 1;
	if (text[len] == '\0')
		return true;
	fault->hits_left = strtol(text + len + 1, &end, 10);
	return *end == '\0' && fault->hits_left > 0;
}

static bool
check_fault(char **value, void **extra, GucSource source)
{
	Fault fault;

	if (parse_fault(*value, &fault))
		return true;
	GUC_check_errhint("Write POINT:ACTION or POINT:ACTION:N, where the action is crash, vanish, "
					  "error, full, cancel, terminate or pause.");
	return false;
}

static void
assign_fault(const char *value, void *extra)
{
	parse_fault(value, &armed);
}

void
skv_fault_init(void)
{
	DefineCustomStringVariable("securekv.fault", "Arms a fault point of this test build.", NULL,
							   &setting, "", PGC_SUSET, GUC_NOT_IN_SAMPLE | GUC_NO_SHOW_ALL,
							   check_fault, assign_fault, NULL);
}

static void
pause_until_released(void)
{
	int fd = OpenTransientFile(PAUSE_FILE, O_WRONLY | O_CREAT);

	if (fd < 0)
		ereport(ERROR, (errcode_for_file_access(),
						errmsg_internal("could not create file \"%s\": %m", PAUSE_FILE)));
	CloseTransientFile(fd);
	while (access(PAUSE_FILE, F_OK) == 0 && PostmasterIsAlive())
	{
		CHECK_FOR_INTERRUPTS();
		pg_usleep(PAUSE_POLL_MICROSECONDS);
	}
}

void
skv_fault_point(const char *name)
{
	if (armed.hits_left == 0 || strcmp(name, armed.point) != 0 || --armed.hits_left > 0)
		return;
	elog(LOG, "securekv fault point %s: %s", name, action_names[armed.action]);

	if (armed.action == CRASH && !RecoveryInProgress())
		XLogFlush(XactLastRecEnd);
	if (armed.action == CRASH || armed.action == VANISH)
		kill(MyProcPid, SIGKILL);
	else if (armed.action == RAISE_ERROR)
		elog(ERROR, "securekv fault point %s was hit", name);
	else if (armed.action == FULL)
		ereport(ERROR, (errcode(ERRCODE_DISK_FULL),
						errmsg_internal("securekv fault point %s found no room", name)));
	else if (armed.action == PAUSE)
		pause_until_released();
	else
		kill(MyProcPid, armed.action == CANCEL ? SIGINT : SIGTERM);
	CHECK_FOR_INTERRUPTS();
}

#endif
