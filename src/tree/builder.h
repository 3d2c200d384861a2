/*
 * builder.h
 *		Cutting a stream of entries into packs, and the packs into leaves.
 */
#ifndef SKV_TREE_BUILDER_H
#define SKV_TREE_BUILDER_H

#include "cascade/change.h"
#include "tree/draft.h"

/* One change also has a parent and one more ancestor. */
#define SKV_MAX_DRAFTS (SKV_CHANGE_PAGES - 2)

/* A fold is worth its cost only if it leaves room for as many puts as may be, or stays within this.
 */
#define SKV_ROOMY_SIZE (SKV_PAGE_CAPACITY * 65 / 100)

/* Stands in for a slower codec in leaves that are being written, until the next merge. */
#define SKV_QUICK_CODEC SKV_CODEC_LZ4

/* Nodes to take the place of others, in key order. */
typedef struct SkvDrafts
{
	int count;
	SkvDraft *drafts[SKV_MAX_DRAFTS];
} SkvDrafts;

typedef enum SkvLayoutGoal
{
	SKV_LAY_FULL, /* fill each page, cutting its last pack to fit: for data that arrives in order */
	SKV_LAY_ROOMY, /* even pages with room for more puts */
	SKV_LAY_EVEN   /* even pages, and only one if that holds all */
} SkvLayoutGoal;

/* Everything is allocated in the current memory context. */
typedef struct SkvBuilder
{
	SkvTree *tree;
	SkvLayoutGoal goal;
	SkvCodec codec;	 /* of new packs */
	int most_leaves; /* that it spreads packs over for the sake of room */
	bool open_end;	 /* the next fold will add to the last pack, if that is small */
	double ratio;	 /* of raw to stored size, as last seen; 0 if unknown */

	SkvEntry *pending; /* entries that are in no pack yet */
	size_t *pending_sizes;
	int npending;
	int max_pending;

	SkvDrafts out;
	size_t separator_bytes;
	bool broken;	  /* the next pack starts a leaf */
	bool overflowed;  /* the drafts are used up, and further input is dropped */
	size_t raw_bytes; /* of all that has been packed */
	int64 placed;	  /* entries that are in the drafts */
} SkvBuilder;

extern void skv_builder_begin(SkvBuilder *builder, SkvTree *tree, SkvLayoutGoal goal,
							  SkvCodec codec);

/* Adds the next entry, whose fields must stay. */
extern void skv_builder_add(SkvBuilder *builder, SkvEntry entry);

/* Adds the next entries as they are: item `number` of a node, which is a full pack. */
extern void skv_builder_keep(SkvBuilder *builder, SkvNode *node, int number);

/* Has what follows start a new leaf. */
extern void skv_builder_break(SkvBuilder *builder);

/* Completes builder->out, which has no drafts if nothing was added. */
extern void skv_builder_finish(SkvBuilder *builder);

/* Marks a lone leaf for the next merge, if removals have left it nearly empty. */
extern void skv_mark_if_underfull(SkvDrafts *drafts);

/* Whether a pack was written uncompressed, or with the quick codec, and not with its tree's. */
extern bool skv_awaits_compression(const SkvTree *tree, const SkvPack *pack);

#endif
