/*
 * requests.h
 *		The erasures that committed transactions have left for the worker.
 */
#ifndef SKV_MAINTAIN_REQUESTS_H
#define SKV_MAINTAIN_REQUESTS_H

#include "access/transam.h"

#include "keyring/upkeep.h"

typedef struct SkvRequests
{
	FullTransactionId horizon; /* what was deleted before this can be purged */
	bool ripe;				   /* a rekey was asked for, and would now succeed */
	bool unripe;			   /* one was asked for, but awaits a commit or an old snapshot */
	bool dropped;			   /* a table or column has gone since the last complete rekey */
} SkvRequests;

/* Notes that these tables, which may be gone, have lost a file or a column. */
extern void skv_requests_note_losses(const List *tables);

/* Whether this database has the extension's table of requests. */
extern bool skv_requests_exist(void);

/* Asks for a rekey of what this transaction has deleted so far, should it commit. */
extern void skv_request_rekey(void);

/* Whether a committed request of that kind is still there. */
extern bool skv_rekey_is_requested(void);

/* Sums the requests up, and deletes the notes of drops that the store has passed. */
extern SkvRequests skv_requests_review(const SkvKeyringStatus *keyring);

/* The generation that the store must reach to erase the files and columns a table has lost, or 0.
 */
extern uint64 skv_requests_generation_to_erase(Oid relid);

/* Deletes the requests that were ripe at this horizon. */
extern void skv_requests_fulfil(FullTransactionId horizon);

/* One of the extension's materialized views; InvalidOid if the database lacks it. */
extern Oid skv_internal_table(const char *name);

#endif
