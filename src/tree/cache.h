/*
 * cache.h
 *		A backend's cache of node images, and the pins that keep them in memory.
 */
#ifndef SKV_TREE_CACHE_H
#define SKV_TREE_CACHE_H

#include "tree/node.h"

/* An image that its user may find again without a pin: set it freely; it is NULL once freed. */
extern SkvNode *skv_remembered_node;

/* Defines securekv.cache_size, and registers the callbacks. */
extern void skv_cache_init(void);

/* The pinned, up-to-date image of a locked data page. */
extern SkvNode *skv_node_get(SkvFile *file, SkvPage page);

/* Pins belong to the current resource owner, as those of buffers do. */
extern void skv_node_pin(SkvNode *node);
extern void skv_node_unpin(SkvNode *node);

/* Has a pinned image freed at its last unpin, so that one long scan does not flush the cache. */
extern void skv_node_discard(SkvNode *node);

/* Forgets every image, so that pages are opened and authenticated anew. */
extern void skv_cache_reset(void);

/* Drops the pins of the current resource owner, which is being released. */
extern void skv_nodes_release_pins(void);

#endif
