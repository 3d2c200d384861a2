/*
 * mock_storage.h
 *		One sealed file in memory, for tests of the cascade and the tree outside the server.
 */
#ifndef SKV_MOCK_STORAGE_H
#define SKV_MOCK_STORAGE_H

#include "storage/block.h"
#include "utils/relcache.h"

/* Discards the file, and returns the relation of a new and empty one. */
extern Relation mock_new_relation(void);

/* The buffers that are pinned now. */
extern int mock_pins(void);

/* The pages that hold nodes. */
extern BlockNumber mock_data_pages(void);

/* Asks for a cancel once so many more pages have been changed; 0 withdraws that. */
extern void mock_cancel_after(int changes);

/* Releases what the end of a failed transaction would. */
extern void mock_abort(void);

/* The same for the buffers that an error under a lock has left. */
extern void mock_release_buffers(void);

#endif
