/*
 * preload.h
 *		Whether the library was loaded at server start, as everything but refusing requires.
 */
#ifndef SKV_BASE_PRELOAD_H
#define SKV_BASE_PRELOAD_H

extern bool skv_preloaded;

/* Raises the error that says how to preload it, unless that was done. */
extern void skv_require_preload(void);

#endif
