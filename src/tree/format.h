/*
 * format.h
 *		The nodes of a pack tree, as they are stored.
 *
 * A node is one data page: a header, then items.  Item 0 is the directory, a
 * pack of the packIDs of the next `npacks` items.  Those are full packs, in key
 * order and disjoint.  The remaining items are single packs, in the order in
 * which they were put, which tells an observer nothing of their keys.
 *
 * An inner node's entries are a separator and a child's block number.  The
 * separator is the least key below that child; that of the first child is
 * all NULLs, and is never compared.
 */
#ifndef SKV_TREE_FORMAT_H
#define SKV_TREE_FORMAT_H

#include "cascade/format.h"

#define SKV_LABEL_SIZE 8

typedef struct SkvNodeHeader
{
	uint8 tree;
	uint8 level; /* 0 for a leaf */
	uint8 nkeys;
	uint8 npacks;
} SkvNodeHeader;

/* Unaligned, and followed by a nonce, `len` bytes of ciphertext, and a tag. */
typedef struct SkvItemHeader
{
	uint16 len; /* of the pack and its padding */
	uint8 label[SKV_LABEL_SIZE];
} SkvItemHeader;

/* What the seal of an item binds. */
typedef struct SkvItemBinding
{
	uint8 file_id[SKV_FILE_ID_SIZE];
	uint32 block;
	SkvNodeHeader node;
	uint16 number; /* of the item in its page */
	SkvItemHeader item;
} SkvItemBinding;

#define SKV_ITEM_OVERHEAD (sizeof(SkvItemHeader) + SKV_SEAL_OVERHEAD)
#define SKV_MAX_ITEMS ((int) (SKV_PAGE_CAPACITY / SKV_ITEM_OVERHEAD))
#define SKV_MAX_HEIGHT 32

/* Tree n has its root in a fixed block. */
#define SKV_ROOT_BLOCK(n) ((BlockNumber) (n) + 1)

StaticAssertDecl(sizeof(SkvNodeHeader) == 4, "stored size");
StaticAssertDecl(sizeof(SkvItemHeader) == 10, "stored size");
StaticAssertDecl(sizeof(SkvItemBinding) == 36, "stored size");

#endif
