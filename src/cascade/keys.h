/*
 * keys.h
 *		Getting a page's key from the cascade, and wrapping keys for it.
 */
#ifndef SKV_CASCADE_KEYS_H
#define SKV_CASCADE_KEYS_H

#include "cascade/page.h"

/* Registers the wiping of this file's caches. */
extern void skv_keys_init(void);

/* Unwraps the key of a locked data page. */
extern void skv_data_page_key(SkvFile *file, SkvPage page, SkvKey *key);

/* The key of a locked key page, or the root if it is the metapage.  Valid until the next call here.
 */
extern const SkvKey *skv_key_page_key(SkvFile *file, SkvPage page);

/* Makes a key from that of a locked data page, and proves it on the page. */
typedef void (*SkvDerive)(const SkvFile *file, SkvPage page, const SkvKey *page_key, SkvKey *out);

/* That key, which is remembered for all sessions; so `derive` must always be the same. */
extern void skv_derived_key(SkvFile *file, SkvPage page, bool to_write, SkvDerive derive,
							SkvKey *out);

/* Must be told of each page that is about to lose its key. */
extern void skv_retire_derived_key(const SkvFile *file, SkvPage page);

/* Makes this database's keys come from the cascade again. */
extern void skv_forget_derived_keys(void);

/* Wraps a child's key as its slot holds it. */
extern void skv_wrap_slot(const SkvFile *file, const SkvKey *parent_key, BlockNumber child,
						  const SkvKey *key, uint8 slot[SKV_WRAPPED_KEY_SIZE]);

/* The reverse; false if the slot is not authentic. */
extern bool skv_open_slot(const SkvFile *file, const SkvKey *parent_key, BlockNumber child,
						  const uint8 *slot, SkvKey *key);

/* Moves a slot from under one key to under another. */
extern void skv_rewrap_slot(const SkvFile *file, const SkvKey *old_key, const SkvKey *new_key,
							BlockNumber child, uint8 slot[SKV_WRAPPED_KEY_SIZE]);

/* Wraps a root under meta->generation, into meta->root. */
extern void skv_wrap_root(const SkvFile *file, const SkvKey *root, SkvMeta *meta);

/* Sets meta->check. */
extern void skv_meta_sign(const SkvKey *root, SkvMeta *meta);

/* The facts on a locked metapage, once their check has been found right. */
extern const SkvMeta *skv_meta_verified(SkvFile *file, SkvPage page);

/* Unwraps the root of a copy of some facts, and checks them, past every cache. */
extern void skv_open_metapage(const SkvFile *file, const SkvMeta *meta, SkvKey *root);

/* A random key that lasts until skv_fresh_keys_wipe(), or until an error. */
extern const SkvKey *skv_fresh_key(void);

/* Room for a key that lasts as long. */
extern SkvKey *skv_scratch_key(void);

/* Wipes the last of those early. */
extern void skv_release_scratch_key(SkvKey *key);

extern void skv_fresh_keys_wipe(void);

#endif
