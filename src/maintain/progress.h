/*
 * progress.h
 *		What each running rekey tells other sessions about itself.
 */
#ifndef SKV_MAINTAIN_PROGRESS_H
#define SKV_MAINTAIN_PROGRESS_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

#define SKV_PROGRESS_PHASE_SIZE 32
#define SKV_PROGRESS_BLOCKER_SIZE 256

typedef struct SkvProgress
{
	int pid; /* 0 if no rekey is running */
	Oid database;
	Oid table;
	TimestampTz started;
	int64 tables_total; /* in this phase */
	int64 tables_done;
	int64 rows_purged;
	int64 keys_replaced;
	int64 changes; /* atomic changes to pages so far; it moves within one large table too */
	char phase[SKV_PROGRESS_PHASE_SIZE];
	char blocker[SKV_PROGRESS_BLOCKER_SIZE];
} SkvProgress;

/* This session's rekey.  Change it, then call skv_progress_publish(). */
extern SkvProgress skv_progress;

extern Size skv_progress_shmem_size(void);
extern void skv_progress_shmem_attach(void *memory, bool found);

extern void skv_progress_begin(void);
extern void skv_progress_publish(void);

/* Starts a phase that will go through this many tables. */
extern void skv_progress_phase(const char *phase, int tables);

/* Shows what the rekey is waiting for; NULL if nothing. */
extern void skv_progress_blocker(const char *words);

/* Counts one change to pages, if this session is running a rekey. */
extern void skv_progress_count_change(void);

/* Withdraws the report.  Has the form of an exit callback. */
extern void skv_progress_end(int code, Datum arg);

/* Copies of the reports of all running rekeys. */
extern List *skv_progress_list(void);

#endif
