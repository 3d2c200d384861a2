/*
 * fetch.h
 *		Reading remote packs, and reading ahead for those who take them in order.
 */
#ifndef SKV_REMOTE_FETCH_H
#define SKV_REMOTE_FETCH_H

#include "remote/stub.h"

/* Flags of skv_remote_open(). */
#define SKV_FETCH_SPAN 0x01	  /* the rest of its span is likely to be read too */
#define SKV_FETCH_AFRESH 0x02 /* pass the shared cache by */

/*
 * Opens a stub's pack in a memory context, or raises an error.  Starts one request at most.
 * The caller is in a transaction, and holds no buffer lock.
 */
extern SkvPack *skv_remote_open(const SkvStub *stub, int flags, MemoryContext context);

/* Forgets what this transaction has read ahead. */
extern void skv_remote_forget(void);

#endif
