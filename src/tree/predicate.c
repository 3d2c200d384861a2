/*
 * predicate.c
 *		Predicate locks on leaves, and on parts of them.
 *
 * A leaf can hold a hundred times the keys of a btree's page, and a lock on it would
 * fail transactions that heap lets pass.  So a short read locks only a *stripe*: the
 * keys from some entry of a full pack up to a later one.  Stripes go by position, so
 * they need no hash that agrees with the order, and pg_locks shows nothing of a key.
 * They stay put while the leaf has the same full packs and bounds; whoever changes
 * those first extends their locks to the whole leaf.
 */
#include "postgres.h"

#include "access/twophase.h"
#include "storage/predicate.h"

#include "tree/draft.h"
#include "tree/predicate.h"

#define STRIPES_PER_PACK 4
#define STRIPES_PER_LEAF (STRIPES_PER_PACK * SKV_NODE_PACKS)

/* Many small stripes would bring a transaction to lock the whole relation sooner than on heap. */
#define LEAST_STRIPE 128

/* Stripes are locked as the pages from here on.  Two that share a number only conflict in vain. */
#define FIRST_STRIPE_PAGE 0x40000000U

/* Recovery gives a prepared transaction the locks that it first had, and not those extended since.
 */
static bool
has_stripes(const SkvNode *leaf)
{
	return leaf->npacks > 0 && max_prepared_xacts == 0;
}

static BlockNumber
stripe_page(const SkvTree *tree, const SkvNode *leaf, int stripe)
{
	return tree->predicate_base + FIRST_STRIPE_PAGE +
		   (leaf->name.block * STRIPES_PER_LEAF + stripe) % (FIRST_STRIPE_PAGE - 1);
}

/* It never falls as the place rises.  Some numbers are not used. */
static int
stripe_of(const SkvSpot *spot, SkvNode *leaf, int segment)
{
	SkvPack *pack = skv_node_item(leaf, spot->tree->file, 1 + segment);

	return segment * STRIPES_PER_PACK +
		   skv_rows_before(spot, pack) * STRIPES_PER_PACK /
			   Max(skv_pack_count(pack) + 1, STRIPES_PER_PACK * LEAST_STRIPE);
}

void
skv_lock_leaf(SkvTree *tree, BlockNumber block, Snapshot snapshot)
{
	if (tree->predicate_rel != NULL)
		PredicateLockPage(tree->predicate_rel, block + tree->predicate_base, snapshot);
}

/* False, and nothing is locked, if the places lie too far apart. */
static bool
lock_stripes(SkvTree *tree, SkvNode *leaf, const SkvSpot *low, const SkvSpot *high,
			 Snapshot snapshot)
{
	int segments[] = {skv_segment_of(low, leaf), skv_segment_of(high, leaf)};
	int first;
	int last;

	if (segments[1] < segments[0] || segments[1] > segments[0] + 1)
		return false;
	first = stripe_of(low, leaf, segments[0]);
	last = stripe_of(high, leaf, segments[1]);
	if (last < first || last > first + STRIPES_PER_PACK)
		return false;
	for (int stripe = first; stripe <= last; stripe++)
		PredicateLockPage(tree->predicate_rel, stripe_page(tree, leaf, stripe), snapshot);
	return true;
}

void
skv_lock_between(SkvTree *tree, SkvNode *leaf, const SkvSpot *low, const SkvSpot *high,
				 Snapshot snapshot)
{
	if (tree->predicate_rel != NULL && IsolationIsSerializable() &&
		(low == NULL || high == NULL || !has_stripes(leaf) ||
		 !lock_stripes(tree, leaf, low, high, snapshot)))
		skv_lock_leaf(tree, leaf->name.block, snapshot);
}

void
skv_check_leaf_readers(SkvTree *tree, SkvNode *leaf, const SkvEntry *entries, int count, int flags)
{
	int checked = -1;

	if (!skv_may_have_readers(tree, flags))
		return;
	CheckForSerializableConflictIn(tree->predicate_rel, NULL,
								   leaf->name.block + tree->predicate_base);
	for (int i = 0; i < count && has_stripes(leaf); i++)
	{
		SkvSpot spot = skv_spot(tree, entries[i].fields, tree->nkeys, false);
		int stripe = stripe_of(&spot, leaf, skv_segment_of(&spot, leaf));

		if (stripe != checked)
			CheckForSerializableConflictIn(tree->predicate_rel, NULL,
										   stripe_page(tree, leaf, stripe));
		checked = stripe;
	}
}

void
skv_widen_locks(SkvTree *tree, const SkvNode *leaf)
{
	if (tree->predicate_rel == NULL || !has_stripes(leaf))
		return;
	for (int stripe = 0; stripe < leaf->npacks * STRIPES_PER_PACK; stripe++)
		PredicateLockPageSplit(tree->predicate_rel, stripe_page(tree, leaf, stripe),
							   leaf->name.block + tree->predicate_base);
}

void
skv_copy_locks(SkvTree *tree, BlockNumber from, BlockNumber to)
{
	if (tree->predicate_rel != NULL && from != to)
		PredicateLockPageSplit(tree->predicate_rel, from + tree->predicate_base,
							   to + tree->predicate_base);
}
