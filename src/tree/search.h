/*
 * search.h
 *		Finding places among the entries of one node.
 *
 * A node's entries fall into segments.  Segment i is full pack i and the single
 * packs from its packID up to the next; the first also has those before it.
 */
#ifndef SKV_TREE_SEARCH_H
#define SKV_TREE_SEARCH_H

#include "tree/node.h"
#include "tree/tree.h"

/* The way to a leaf, by level, as the last descent along it found it.  Zeros lead to the first. */
typedef struct SkvPath
{
	int height;
	int child[SKV_MAX_HEIGHT + 1];
	int nchildren[SKV_MAX_HEIGHT + 1];
} SkvPath;

/* A place between two keys. */
typedef struct SkvSpot
{
	SkvTree *tree;
	SkvBefore before; /* if NULL, the rest say where it is */
	void *arg;
	const SkvField *key;
	int nfields; /* 0 for the start of the tree or, with `after`, its end */
	bool after;
	SkvPath *path; /* if set, descents follow that instead */
} SkvSpot;

/* Entries in key order, in an array that grows in the memory context of its first use. */
typedef struct SkvRefs
{
	SkvRef *refs;
	int count;
	int capacity;
} SkvRefs;

/* What an inner node says of a place. */
typedef struct SkvChoice
{
	BlockNumber child;
	SkvRef low;	 /* the child's separator; no pack if it is the first child */
	SkvRef high; /* the next one; no pack if it is the last */
} SkvChoice;

/* The place just before, or just after, the keys that start with these fields. */
static inline SkvSpot
skv_spot(SkvTree *tree, const SkvField *key, int nfields, bool after)
{
	SkvSpot spot = {tree, NULL, NULL, key, nfields, after, NULL};

	return spot;
}

/* Compares the first fields of an entry with a key's. */
extern int skv_compare_ref(SkvTree *tree, SkvRef ref, const SkvField *key, int nfields);

/* Whether an entry starts with the very bytes of these fields. */
extern bool skv_ref_starts_with(SkvRef ref, const SkvField *key, int nfields);

/* How many of some entries, which are in order, lie before a place. */
extern int skv_refs_before(const SkvSpot *spot, const SkvRef *refs, int count);

/* The same for the entries of a pack of a leaf. */
extern int skv_rows_before(const SkvSpot *spot, SkvPack *pack);

/* The same for entries of the caller's. */
extern int skv_entries_before(const SkvSpot *spot, const SkvEntry *entries, int count);

/* Opens the node's single packs and returns them in key order; valid until the node is extended. */
extern SkvRefs skv_node_singles(SkvTree *tree, SkvNode *node);

/* The segment in which a place lies. */
extern int skv_segment_of(const SkvSpot *spot, SkvNode *node);

/* How many entries of the node's full packs lie before a place. */
extern int skv_packed_before(const SkvSpot *spot, SkvNode *node);

/* Those of the sorted single packs that belong to a segment. */
extern SkvRefs skv_segment_singles(SkvTree *tree, SkvNode *node, SkvRefs singles, int segment);

/* Appends some entries to others. */
extern void skv_refs_append(SkvRefs *out, SkvRefs more);

/* Appends the entries of a segment, given its single packs. */
extern void skv_segment_refs(SkvTree *tree, SkvNode *node, SkvRefs singles, int segment,
							 SkvRefs *out);

/* All the entries of a node, allocated. */
extern SkvRefs skv_node_refs(SkvTree *tree, SkvNode *node);

/* The least, or the greatest, entry of a leaf; no pack if it is empty. */
extern SkvRef skv_node_end(SkvTree *tree, SkvNode *node, bool last);

/* The last entry of a leaf's full packs before a place, if a search should try that before the
 * single packs; else no pack. */
extern SkvRef skv_node_guess(const SkvSpot *spot, SkvNode *node);

/* Calls `visit` on a leaf's entries that start with these fields, until it returns true; says if it
 * did. */
extern bool skv_node_find(SkvTree *tree, SkvNode *node, const SkvField *key, int nfields,
						  SkvForbids visit, void *arg);

/* The same for those between two places. */
extern bool skv_node_find_between(SkvNode *node, const SkvSpot *low, const SkvSpot *high,
								  SkvForbids visit, void *arg);

/* The child of an inner node in whose range a place lies. */
extern SkvChoice skv_node_choose(const SkvSpot *spot, SkvNode *node);

/* The block that an entry of an inner node points to. */
extern BlockNumber skv_child_block(SkvTree *tree, SkvNode *node, SkvField field);

/* An entry with all its fields, or with only its first `nfields` if that is not 0.  The bytes stay
 * in the pack. */
extern SkvEntry skv_ref_entry(SkvRef ref, int nfields);

#endif
