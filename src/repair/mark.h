/*
 * mark.h
 *		A random mark in WAL, by which a standby shows that it has followed this server so far.
 */
#ifndef SKV_REPAIR_MARK_H
#define SKV_REPAIR_MARK_H

#include "access/xlogdefs.h"

typedef struct SkvWalMark
{
	uint64 system;
	Oid database;
	XLogRecPtr start;
	XLogRecPtr end;
	uint64 nonce;
} SkvWalMark;

/* These numbers pass between servers. */
typedef enum SkvStanding
{
	SKV_CAUGHT_UP = 0,
	SKV_BEHIND = 1,
	SKV_NO_STANDBY = 2,
	SKV_OTHER_HISTORY = 3,
	SKV_OTHER_DATABASE = 4
} SkvStanding;

/* Writes and flushes a new mark. */
extern SkvWalMark skv_mark_wal(void);

/* How this server stands to another's mark. */
extern SkvStanding skv_standing_to(const SkvWalMark *mark);

#endif
