/*
 * leaf.c
 *		One leaf of an entry's formula: its share, its store, and whether that is worth asking.
 */
#include "postgres.h"

#include "crypto/secret.h"
#include "keystore/leaf.h"

char *
skv_entry_share_name(const SkvEntry *entry, int leaf)
{
	return psprintf("%s-%d", entry->name, entry->first_leaf + leaf);
}

SkvLeaf
skv_leaf_open(const SkvEntry *entry, int number)
{
	SkvEntryFile *file = entry->file;
	SkvLeaf leaf = {.name = entry->formula->leaves[number],
					.state = &file->status.shares[number],
					.fingerprint = file->cells[number].fingerprint};

	leaf.store = skv_store_find(leaf.name, &leaf.shelf.argument);
	leaf.shelf.name = skv_entry_share_name(entry, number);
	leaf.shelf.generation = file->header.generation;
	leaf.shelf.note = file->cells[number].note;
	leaf.shelf.latch = &file->header.latch;
	return leaf;
}

bool
skv_leaf_is_local(const SkvLeaf *leaf)
{
	return leaf->store != NULL && leaf->store->put == NULL;
}

bool
skv_leaf_is_up(SkvLeaf *leaf, const SkvOutages *outages)
{
	if (leaf->store == NULL)
	{
		leaf->shelf.failure = "this version of securekv does not know it";
		return false;
	}
	if (leaf->store->lacks != NULL && (leaf->shelf.failure = leaf->store->lacks()) != NULL)
		return false;
	for (int i = 0; i < list_length(outages->stores); i++)
	{
		if (strcmp(list_nth(outages->stores, i), leaf->name) == 0)
		{
			leaf->shelf.failure = list_nth(outages->failures, i);
			return false;
		}
	}
	return true;
}

void
skv_leaf_note_outage(const SkvLeaf *leaf, SkvOutages *outages)
{
	outages->stores = lappend(outages->stores, pstrdup(leaf->name));
	outages->failures = lappend(outages->failures, pstrdup(leaf->shelf.failure));
}

char *
skv_leaf_add_failure(const char *so_far, const SkvLeaf *leaf)
{
	char *sentence = psprintf("Key store %s failed: %s.", leaf->name, leaf->shelf.failure);

	if (so_far == NULL)
		return sentence;
	return strstr(so_far, sentence) ? pstrdup(so_far) : psprintf("%s %s", so_far, sentence);
}

void
skv_leaf_fingerprint(const SkvLeaf *leaf, const SkvKey *share, SkvKey *fingerprint)
{
	skv_derive_key(share, "securekv share", skv_bytes(leaf->shelf.name, strlen(leaf->shelf.name)),
				   fingerprint);
}

bool
skv_leaf_get(SkvLeaf *leaf, SkvKey *share)
{
	static const uint8 unknown[SKV_PRF_SIZE];
	SkvKey fingerprint;

	if (!leaf->store->get(&leaf->shelf, share))
		return false;
	skv_leaf_fingerprint(leaf, share, &fingerprint);
	if (skv_equal(fingerprint.bytes, leaf->fingerprint, SKV_PRF_SIZE) ||
		(!skv_leaf_is_local(leaf) && memcmp(leaf->fingerprint, unknown, SKV_PRF_SIZE) == 0))
		return true;
	leaf->shelf.failure = "it gave the wrong key";
	return false;
}

SkvLeaves
skv_leaves_in_state(const SkvEntry *entry, SkvShareState state)
{
	SkvLeaves leaves = 0;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		if (entry->file->status.shares[i] == state)
			leaves |= SKV_LEAF(i);
	}
	return leaves;
}

SkvLeaves
skv_leaves_outside(const SkvEntry *entry)
{
	SkvLeaves leaves = 0;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = {0};

		leaf.store = skv_store_find(entry->formula->leaves[i], &leaf.shelf.argument);
		leaves |= skv_leaf_is_local(&leaf) ? 0 : SKV_LEAF(i);
	}
	return leaves;
}
