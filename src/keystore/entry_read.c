/*
 * entry_read.c
 *		Asks the stores of a formula for their shares of one key.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keystore/entry.h"
#include "keystore/passphrase.h"
#include "keystore/settings.h"
#include "keystore/sharing.h"

/* A store that lacks one share may have the next, but one that ran out of time is not asked again.
 */
static bool
get_share_in_time(SkvLeaf *leaf, SkvKey *share, SkvOutages *outages)
{
	TimestampTz asked = GetCurrentTimestamp();

	if (!skv_leaf_is_up(leaf, outages))
		return false;
	if (skv_leaf_get(leaf, share))
		return true;
	if (!skv_leaf_is_local(leaf) &&
		TimestampDifferenceExceeds(asked, GetCurrentTimestamp(), skv_key_store_timeout))
		skv_leaf_note_outage(leaf, outages);
	return false;
}

char *
skv_entry_read(SkvEntry *entry, SkvBytes passphrase, SkvOutages *outages, SkvKey *key,
			   bool *needs_passphrase)
{
	const SkvTerm *root = entry->formula->root;
	SkvKey *shares =
		skv_secret_alloc(CurrentMemoryContext, entry->formula->leaf_count * sizeof(SkvKey));
	SkvKey *latch_key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	SkvLeaves present = 0;
	SkvLeaves latched = 0;
	char *failures = NULL;

	if (passphrase.data == NULL ||
		!skv_latch_open(&entry->file->header.latch, passphrase, latch_key))
		latch_key = NULL;

	/* Two rounds: the shares in the file itself cost nothing, and may be enough. */
	for (int i = 0; i < 2 * entry->formula->leaf_count && !skv_term_holds(root, present); i++)
	{
		int number = i % entry->formula->leaf_count;
		SkvLeaf leaf = skv_leaf_open(entry, number);

		if (skv_leaf_is_local(&leaf) != (i == number))
			continue;
		leaf.shelf.latch_key = latch_key;
		if (*leaf.state == SKV_SHARE_GONE)
			leaf.shelf.failure = "it has no share of this key";
		else if (get_share_in_time(&leaf, &shares[number], outages))
		{
			present |= SKV_LEAF(number);
			continue;
		}
		if (leaf.store == &skv_passphrase_store && latch_key == NULL)
			latched |= SKV_LEAF(number);
		failures = skv_leaf_add_failure(failures, &leaf);
	}

	*needs_passphrase = false;
	if (!skv_term_holds(root, present))
	{
		*needs_passphrase = skv_term_holds(root, present | latched);
		return failures;
	}
	skv_sharing_join(root, shares, present, key);
	return NULL;
}

char *
skv_entry_check(SkvEntry *entry, SkvOutages *outages, bool *enough)
{
	SkvKey *share = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	SkvLeaves present = 0;
	char *failures = NULL;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		if (*leaf.state != SKV_SHARE_STORED)
			continue;
		if (leaf.store == &skv_passphrase_store || get_share_in_time(&leaf, share, outages))
			present |= SKV_LEAF(i);
		else
			failures = skv_leaf_add_failure(failures, &leaf);
	}
	*enough = skv_term_holds(entry->formula->root, present);
	return failures;
}
