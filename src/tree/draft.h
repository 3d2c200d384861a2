/*
 * draft.h
 *		A node that has been laid out, but not yet given a page and sealed.
 */
#ifndef SKV_TREE_DRAFT_H
#define SKV_TREE_DRAFT_H

#include "tree/node.h"
#include "tree/tree.h"

/* Bounds on the work of a rewrite, and on that of a get. */
#define SKV_NODE_PACKS 32
#define SKV_NODE_SINGLES 32

/* The most that a pack of a leaf takes, with its padding. */
#define SKV_PACK_ROOM SKV_MAX_FIRST_TIER

/* Directories and inner nodes of a padded table are rounded to this, as tiers could overflow them.
 */
#define SKV_COARSE_PADDING 256

typedef struct SkvDraft
{
	SkvNodeHeader header;
	bool padded;		   /* the directory's size is to be rounded */
	bool unmerged;		   /* it has single packs, or packs that await compression */
	const SkvField *first; /* its least key, which becomes its separator */
	size_t item_bytes;
	size_t id_bytes;
	int nitems;
	SkvPlainItem items[SKV_MAX_ITEMS]; /* the full packs, then the single ones */
} SkvDraft;

/* An empty draft, in the current memory context. */
extern SkvDraft *skv_draft_new(const SkvTree *tree, int level);

/* The size that a pack of this length has, in a node of this level, once padded. */
extern size_t skv_stored_size(const SkvPadding *padding, int level, size_t len);

/* Encodes one entry as a single pack, in the current memory context. */
extern SkvPlainItem skv_single_item(const SkvTree *tree, int level, const SkvEntry *entry);

/* An item of a node, as it is; the bytes stay in the node. */
extern SkvPlainItem skv_existing_item(SkvFile *file, SkvNode *node, int number);

/* At most the bytes that the draft will take. */
extern size_t skv_draft_size(const SkvDraft *draft);

/* The most that one more full pack with this packID may take; 0 if there is no room. */
extern size_t skv_draft_room(const SkvDraft *draft, const SkvField *id);

/* Add a full pack, in key order, or after those a single one.  They do not check for room. */
extern void skv_draft_add_pack(SkvDraft *draft, SkvPlainItem item);
extern void skv_draft_add_single(SkvDraft *draft, SkvPlainItem item);

/* A node as it is, for another page or another key.  `first` is not set. */
extern SkvDraft *skv_draft_of_node(SkvFile *file, SkvNode *node);

/*
 * An inner node with these entries, the first key left out; NULL if they do not
 * fit.  A removal may put a longer separator in place of another, and must not
 * split the node for that; so it drafts a `tight` one, which holds more.
 */
extern SkvDraft *skv_draft_inner(const SkvTree *tree, int level, const SkvEntry *entries, int count,
								 bool tight);

/* Writes the contents of a page, and returns their length.  The caller wipes the fresh keys. */
extern size_t skv_draft_seal(const SkvDraft *draft, const SkvFile *file, BlockNumber block,
							 const SkvKey *key, uint8 *contents);

/* How full a leaf is, from 0 to 1, by its bytes or by its number of packs. */
static inline double
skv_leaf_fill(size_t len, int npacks)
{
	return Max((double) len / SKV_PAGE_CAPACITY, (double) npacks / SKV_NODE_PACKS);
}

#endif
