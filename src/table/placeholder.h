/*
 * placeholder.h
 *		From a placeholder to the row that it stands for.
 */
#ifndef SKV_TABLE_PLACEHOLDER_H
#define SKV_TABLE_PLACEHOLDER_H

#include "table/stubs.h"

/* A session keeps this many remote packs of rows open. */
#define SKV_OPEN_REMOTE_PACKS 16

/*
 * The whole entry of an offloaded row of a table that is locked.  It is valid until the next call,
 * or until invalidations are accepted.  The placeholder may come from an image of any age.
 */
extern SkvRef skv_follow_placeholder(Oid table, const SkvLayout *layout, SkvRef placeholder);

/* Opens the pack of a stub of rows. */
extern SkvPack *skv_open_row_pack(const SkvRowStub *stub, MemoryContext context);

#endif
