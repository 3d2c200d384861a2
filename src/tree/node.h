/*
 * node.h
 *		A backend's private image of a node, whose packs it opens as they are needed.
 */
#ifndef SKV_TREE_NODE_H
#define SKV_TREE_NODE_H

#include "lib/ilist.h"

#include "cascade/page.h"
#include "compat.h"
#include "pack/pack.h"
#include "tree/seal.h"

typedef struct SkvItem
{
	uint16 offset; /* in the page's contents */
	uint16 stored; /* the size of the pack and its padding */
	SkvPack *pack; /* once opened */
} SkvItem;

typedef struct SkvNodeName
{
	SkvFileLocator file;
	int backend; /* of a temporary table */
	BlockNumber block;
} SkvNodeName;

/* Under one key a page only gains single packs, so an image is extended and never changed. */
typedef struct SkvNode
{
	SkvNodeName name;
	uint64 key_id;
	SkvNodeHeader header;
	int npacks;
	int nsingles;
	size_t len; /* of the contents */

	SkvSealer sealer; /* its key is NULL once the database has been locked */
	SkvTicket ticket; /* from when it was last compared with its page */

	/* For the cache. */
	int pins;
	bool cached;
	bool newcomer;
	dlist_node recency;
	size_t footprint;

	int nsorted; /* single packs that `sorted` lists, in key order */
	SkvRef *sorted;

	SkvItem items[SKV_MAX_ITEMS]; /* the directory, the full packs, the single packs */
	uint8 contents[SKV_PAGE_CAPACITY];
} SkvNode;

/* The memory that all images take. */
extern size_t skv_nodes_footprint;

/* Makes an image with no contents, in the context that holds them all. */
extern SkvNode *skv_node_alloc(void);

/* Fills a new image from its locked page, and authenticates the header and directory. */
extern void skv_node_read(SkvNode *node, SkvFile *file, SkvPage page);

/* Takes in the single packs that the locked page has gained. */
extern void skv_node_extend(SkvNode *node, SkvFile *file, SkvPage page);

/* Wipes the image's key; packs that are open stay readable. */
extern void skv_node_wipe_key(SkvNode *node);

extern void skv_node_free(SkvNode *node);

/* Opens an item; the slow path of skv_node_item(). */
extern SkvPack *skv_node_open_item(SkvNode *node, SkvFile *file, int number);

/* Memory that is freed with the image. */
extern void *skv_node_realloc(SkvNode *node, void *old, size_t size);

static inline SkvPack *
skv_node_item(SkvNode *node, SkvFile *file, int number)
{
	SkvPack *pack = node->items[number].pack;

	return pack != NULL ? pack : skv_node_open_item(node, file, number);
}

/* Whether it is a root that has never held an entry, and so does not know its keys' width. */
static inline bool
skv_node_is_blank(const SkvNode *node)
{
	return node->header.nkeys == 0;
}

/* The packID of a full pack, counting from 0. */
static inline SkvRef
skv_node_pack_id(const SkvNode *node, int number)
{
	SkvRef id = {node->items[0].pack, number};

	return id;
}

#endif
