/*
 * ring.h
 *		The remote packs that any session has lately fetched, still sealed, in shared memory.
 */
#ifndef SKV_REMOTE_RING_H
#define SKV_REMOTE_RING_H

#include "remote/stub.h"

/* Defines securekv.object_cache_size. */
extern void skv_ring_init(void);

/* Maps the ring in the postmaster, unless it is mapped.  A crash need not empty it. */
extern void skv_ring_map(void);

/* The bytes that it holds at most. */
extern size_t skv_ring_size(void);

/* Keeps the extent.length bytes of a stub's pack. */
extern void skv_ring_put(const SkvStub *stub, const uint8 *sealed);

/* Opens the stub's pack if it is there; else NULL. */
extern SkvPack *skv_ring_open(const SkvStub *stub, MemoryContext context);

#endif
