/*
 * source.h
 *		The standby from which pages are taken.
 */
#ifndef SKV_REPAIR_SOURCE_H
#define SKV_REPAIR_SOURCE_H

#include "repair/copy.h"

/* The most pages that one request for digests covers. */
#define SKV_DIGEST_RUN 512

typedef struct SkvSource SkvSource;

extern int skv_repair_timeout_ms;

/* Defines the setting. */
extern void skv_source_init(void);

/* It connects when first asked, until the current memory context is reset.  No log quotes it. */
extern SkvSource *skv_source_open(const char *conninfo);

/* Waits for it to replay all WAL so far.  Returns NULL, or from then on why it is of no use. */
extern const char *skv_source_catch_up(SkvSource *source);

/* Whether its file reaches a block, and that page's digest.  Ask in order of blocks. */
extern bool skv_source_digest(SkvSource *source, Relation rel, BlockNumber block, uint64 *digest);

/* Its copy of a page, appraised here, in the current memory context. */
extern SkvPageCopy *skv_source_page(SkvSource *source, Relation rel, BlockNumber block);

#endif
