/*
 * spill.h
 *		Stopping this backend from writing temporary files, other than sealed ones.
 */
#ifndef SKV_TREE_SPILL_H
#define SKV_TREE_SPILL_H

/* Makes every write that would grow a temporary file fail, or stops doing so. */
extern void skv_spill_deny(bool deny);

extern bool skv_spill_is_denied(void);

/* Runs a function that writes only sealed bytes, under the user's own temp_file_limit. */
extern void skv_spill_sealed(void (*write)(void *arg), void *arg);

#endif
