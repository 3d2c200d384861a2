/*
 * meta.h
 *		Changing the facts on a metapage.  For this floor only.
 */
#ifndef SKV_CASCADE_META_H
#define SKV_CASCADE_META_H

#include "cascade/page.h"

/* Copies the authenticated facts. */
extern void skv_meta_read(SkvFile *file, SkvMeta *meta);

/* Locks the metapage exclusively, and copies its authenticated facts. */
extern SkvPage skv_meta_begin_update(SkvFile *file, SkvMeta *meta);

/* Stores the facts, and unlocks the page. */
extern void skv_meta_finish_update(SkvFile *file, SkvPage page, SkvMeta *meta);

/* Records this server's timeline and the file's present name as the home of its keys. */
extern void skv_meta_set_home(const SkvFile *file, SkvMeta *meta);

#endif
