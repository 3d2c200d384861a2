/*
 * restore.h
 *		Keeping retention away from a table until all that could hold its rows is restored.
 */
#ifndef SKV_MAINTAIN_RESTORE_H
#define SKV_MAINTAIN_RESTORE_H

#include "datatype/timestamp.h"
#include "utils/relcache.h"

#include "base/call.h"

typedef enum SkvRestoring
{
	SKV_RESTORING_NOT,
	SKV_RESTORING_SESSION,	   /* a session that restores a dump is connected */
	SKV_RESTORING_POST_DATA,   /* a dump made the table, and its last section has not come */
	SKV_RESTORING_SUBSCRIPTION /* it is subscribed, and some first copy is unfinished */
} SkvRestoring;

extern Size skv_restore_shmem_size(void);
extern void skv_restore_shmem_attach(void *memory, bool found);

/* Whether skv_follow_restore() must see a SET. */
extern bool skv_restore_heeds(const VariableSetStmt *set);

/* The layer that notices a restore's steps among utility statements. */
extern void skv_follow_restore(SkvCall *call);

/* How a table is being restored.  For a session, *pid gets its process. */
extern SkvRestoring skv_restoring(Relation table, int *pid);

/* For the worker: whether retention must wait.  It keeps *idle_since from one call to the next. */
extern bool skv_restore_holds_up(Relation table, TimestampTz *idle_since);

#endif
