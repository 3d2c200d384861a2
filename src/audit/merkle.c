/*
 * merkle.c
 *		Merkle trees.  A first byte keeps a leaf from passing for an inner node.
 */
#include "postgres.h"

#include "audit/merkle.h"
#include "crypto/secret.h"

#define LEAF 0x00
#define INNER 0x01

static SkvDigest
hash_pair(uint8 kind, const uint8 *first, const uint8 *second)
{
	uint8 message[1 + 2 * SKV_HASH_SIZE] = {kind};
	SkvDigest digest;

	memcpy(message + 1, first, SKV_HASH_SIZE);
	memcpy(message + 1 + SKV_HASH_SIZE, second, SKV_HASH_SIZE);
	skv_hash(skv_bytes(message, sizeof(message)), digest.bytes);
	skv_wipe(message, sizeof(message));
	return digest;
}

SkvDigest
skv_merkle_leaf(const SkvKey *salt, const SkvDigest *row)
{
	return hash_pair(LEAF, salt->bytes, row->bytes);
}

SkvDigest
skv_merkle_parent(const SkvDigest *left, const SkvDigest *right)
{
	return hash_pair(INNER, left->bytes, right->bytes);
}

static void
keep(const SkvMerkle *tree, int level, const SkvDigest *node)
{
	if (tree->keep != NULL)
		tree->keep(tree->arg, level, (uint32) (tree->count >> level), node);
}

void
skv_merkle_add(SkvMerkle *tree, SkvDigest leaf)
{
	int level = 0;

	keep(tree, level, &leaf);
	while ((tree->count >> level) & 1)
	{
		leaf = skv_merkle_parent(&tree->waiting[level], &leaf);
		keep(tree, ++level, &leaf);
	}
	tree->waiting[level] = leaf;
	tree->count++;
}

/* The nodes along the right edge cover fewer leaves than their level allows. */
SkvDigest
skv_merkle_root(SkvMerkle *tree)
{
	SkvDigest edge;
	bool begun = false;

	skv_hash(skv_bytes("", 0), edge.bytes);
	for (int level = 0; tree->count >> level != 0; level++)
	{
		if (begun)
			keep(tree, level, &edge);
		if (((tree->count >> level) & 1) == 0)
			continue;
		edge = begun ? skv_merkle_parent(&tree->waiting[level], &edge) : tree->waiting[level];
		begun = true;
	}
	return edge;
}
