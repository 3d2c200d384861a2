/*
 * loader.h
 *		Turning the keys of many rows into entries, in the tree's order and in bounded memory.
 */
#ifndef SKV_SEARCH_LOADER_H
#define SKV_SEARCH_LOADER_H

#include "search/derive.h"

typedef struct SkvSearchLoader SkvSearchLoader;

/* Starts one in a child of the current memory context. */
extern SkvSearchLoader *skv_search_loader_begin(SkvSearch *search);

/* Takes a row's keys, and its anchor if that is given.  It copies them. */
extern void skv_search_loader_add(SkvSearchLoader *loader, SkvRowKeys row, uint64 tid,
								  const SkvEntry *anchor);

/* Puts all the entries, which no serializable reader may lack, and frees the loader. */
extern void skv_search_loader_finish(SkvSearchLoader *loader);

#endif
