/*
 * activity.h
 *		What each session is doing with object stores: its reads, and its offload or recall.
 */
#ifndef SKV_REMOTE_ACTIVITY_H
#define SKV_REMOTE_ACTIVITY_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

typedef struct SkvRemoteUsage
{
	int64 reads; /* of offloaded data, cached or not */
	int64 requests;
	int64 bytes;
} SkvRemoteUsage;

typedef enum SkvMovePhase
{
	SKV_MOVE_PURGING,
	SKV_MOVE_OFFLOADING,
	SKV_MOVE_RECALLING,
	SKV_MOVE_MERGING
} SkvMovePhase;

typedef struct SkvMoveReport
{
	int pid; /* 0 if the session is moving nothing */
	Oid database;
	Oid table;
	TimestampTz started;
	SkvMovePhase phase;
	int64 rows_total; /* as last estimated */
	int64 rows_done;
	int64 bytes_moved;
} SkvMoveReport;

/* This session's offload or recall.  Change it, then call skv_move_publish(). */
extern SkvMoveReport skv_move;

/* This process's reads of offloaded data.  Those who keep opened packs add their hits. */
extern int64 skv_remote_reads;

extern Size skv_activity_shmem_size(void);
extern void skv_activity_shmem_attach(void *memory, bool found);

/* Counts one pack as read.  A parallel worker also passes its requests on to its leader. */
extern void skv_count_remote_read(void);

/* The totals of this session and of its parallel workers; take differences. */
extern SkvRemoteUsage skv_remote_usage(void);

extern void skv_move_publish(void);

/* Withdraws the report.  Has the form of an exit callback. */
extern void skv_move_end(int code, Datum arg);

/* Copies of the reports of all sessions that are moving a table. */
extern List *skv_move_list(void);

#endif
