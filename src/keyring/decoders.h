/*
 * decoders.h
 *		Keeping a generation for the logical slots that have yet to decode its images (L3).
 */
#ifndef SKV_KEYRING_DECODERS_H
#define SKV_KEYRING_DECODERS_H

#include "keyring/table.h"

/*
 * NULL if, even after a crash, nobody will ask this server for an image that is
 * sealed under a generation before this complete one; or else words for who may.
 * The caller holds the store lock, since facts may be appended.
 */
extern char *skv_images_keeper(SkvKeyring *keyring, uint64 generation);

/* The names of the slots that hold back the newest complete generation.  Changes nothing. */
extern List *skv_slots_holding_back(void);

/* On a primary, of those that nobody reads and that would hold back the next.  Changes nothing. */
extern List *skv_idle_slots_with_images(void);

/* On a primary, of those that may still need any image, even of a transaction that is open. */
extern List *skv_slots_needing_images(void);

#endif
