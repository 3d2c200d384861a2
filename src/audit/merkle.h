/*
 * merkle.h
 *		Merkle trees in the shape of RFC 6962, built in logarithmic memory.
 *
 * Node i of a level is over nodes 2i and 2i + 1 of the level below.  A last node
 * that has no sibling is its own parent.
 */
#ifndef SKV_AUDIT_MERKLE_H
#define SKV_AUDIT_MERKLE_H

#include "crypto/hash.h"

#define SKV_MERKLE_LEVELS 33

typedef struct SkvDigest
{
	uint8 bytes[SKV_HASH_SIZE];
} SkvDigest;

typedef struct SkvMerkle
{
	/* If set, gets every node that may be a sibling, leaves included. */
	void (*keep)(void *arg, int level, uint32 number, const SkvDigest *node);
	void *arg;

	uint64 count;
	SkvDigest waiting[SKV_MERKLE_LEVELS]; /* left nodes, at the levels of the bits of `count` */
} SkvMerkle;

/* The leaf for a row's digest under its salt. */
extern SkvDigest skv_merkle_leaf(const SkvKey *salt, const SkvDigest *row);

/* The parent of two nodes. */
extern SkvDigest skv_merkle_parent(const SkvDigest *left, const SkvDigest *right);

/* Adds the next leaf to a tree that started as zeros. */
extern void skv_merkle_add(SkvMerkle *tree, SkvDigest leaf);

/* The root; that of an empty tree is the hash of nothing. */
extern SkvDigest skv_merkle_root(SkvMerkle *tree);

/* Whether the ancestor of a leaf at some level has a sibling, in a tree of `count` leaves. */
static inline bool
skv_merkle_has_sibling(uint64 count, uint64 leaf, int level)
{
	return ((leaf >> level) ^ 1) << level < count;
}

static inline bool
skv_digests_equal(const SkvDigest *a, const SkvDigest *b)
{
	return memcmp(a->bytes, b->bytes, SKV_HASH_SIZE) == 0;
}

#endif
