/*
 * opened.h
 *		What the loaded keys have opened, kept in shared memory for all sessions of a database.
 *
 * A name must stand for the same bytes for ever, since nothing is invalidated.
 * Anything may be lost at any time.  These may be called under buffer locks.
 */
#ifndef SKV_KEYRING_OPENED_H
#define SKV_KEYRING_OPENED_H

#include "port/atomics.h"
#include "storage/lwlock.h"

#include "crypto/bytes.h"

/* Each kind has memory of its own, so that neither displaces the other. */
typedef enum SkvOpenedKind
{
	SKV_OPENED_SECTION,
	SKV_OPENED_ROW,
	SKV_OPENED_KINDS
} SkvOpenedKind;

#define SKV_OPENED_LOCKS (64 * SKV_OPENED_KINDS)

typedef struct SkvOpenedName
{
	SkvOpenedKind kind;
	uint32 part; /* the parts of one thing are kept close together */
	uint8 bytes[32];
} SkvOpenedName;

/* The right to share what was read under the keys as they then were.  Zeros give none. */
typedef struct SkvTicket
{
	pg_atomic_uint64 *changes; /* of the keys' slot */
	uint64 seen;
} SkvTicket;

/* Defines securekv.shared_cache_size. */
extern void skv_opened_init(void);

/* Maps the memory, or empties it, in the postmaster.  It takes SKV_OPENED_LOCKS locks. */
extern void skv_opened_reset(LWLockPadded *locks);

/* The bytes that all databases have for one kind; each record takes up to 115 beyond its own. */
extern size_t skv_opened_capacity(SkvOpenedKind kind);

/* Copies the bytes of this name and returns their length; 0 if they are not there, or too many. */
extern size_t skv_opened_find(const SkvOpenedName *name, uint8 *out, size_t capacity);

/* Copies a piece of them; false if it is not there. */
extern bool skv_opened_find_piece(const SkvOpenedName *name, size_t offset, size_t len, uint8 *out);

/* Notes that about `len` bytes were not found, and says whether they are worth keeping. */
extern bool skv_opened_wants(const SkvOpenedName *name, size_t len);

/* Keeps a copy, unless the keys have changed since the ticket was taken. */
extern void skv_opened_keep(const SkvOpenedName *name, SkvBytes bytes, SkvTicket ticket);

/* Overwrites all that is kept for a database.  Its slot must have counted a change first. */
extern void skv_opened_wipe(Oid database);

#endif
