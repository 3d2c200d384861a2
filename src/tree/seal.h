/*
 * seal.h
 *		Sealing, labelling and opening the items of a node.
 */
#ifndef SKV_TREE_SEAL_H
#define SKV_TREE_SEAL_H

#include "cascade/page.h"
#include "pack/entry.h"
#include "tree/format.h"

/* Seals and opens the items of one node, under a key that derives from its page's key. */
typedef struct SkvSealer
{
	SkvItemBinding binding; /* its first three members are set */
	const SkvKey *seal_key;
} SkvSealer;

/* A pack on its way to a page. */
typedef struct SkvPlainItem
{
	SkvBytes encoded;
	size_t stored; /* with padding */
	const SkvField *id;
} SkvPlainItem;

/* Sets the binding. */
extern void skv_sealer_bind(SkvSealer *sealer, const SkvFile *file, BlockNumber block,
							SkvNodeHeader node);

/* Derive the two keys of a page.  `out` may be `page_key`. */
extern void skv_derive_seal_key(const SkvKey *page_key, SkvKey *out);
extern void skv_derive_label_key(const SkvKey *page_key, SkvKey *out);

/* The seal key of a locked data page, proved on it.  An error may leave one in `out`. */
extern void skv_page_seal_key(SkvFile *file, SkvPage page, bool to_write, SkvKey *out);

/* Writes item `number`, and returns its size on the page.  Only a full pack needs `label_key`. */
extern size_t skv_seal_item(const SkvSealer *sealer, const SkvKey *label_key, int number,
							const SkvPlainItem *item, uint8 *out);

/* Opens the item that starts at `item`; false if it is not authentic. */
extern bool skv_open_item(const SkvSealer *sealer, int number, const uint8 *item, uint8 *plain);

#endif
