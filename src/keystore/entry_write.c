/*
 * entry_write.c
 *		Stores one key across the stores of a formula.
 *
 * The file is written before the first share, so no share is ever out of mind.
 */
#include "postgres.h"

#include "crypto/secret.h"
#include "keystore/entry.h"
#include "keystore/settings.h"
#include "keystore/sharing.h"

static char *
create_file(SkvEntry *entry, const SkvKey *key)
{
	char *failure = skv_directory_prepare();

	if (failure != NULL)
		return failure;
	skv_directory_locate(&entry->file->header);
	skv_directory_sign(&entry->file->status);
	skv_entry_header_finish(&entry->file->header, key);
	if (!skv_disk_create(entry->path,
						 skv_bytes(entry->file, SKV_ENTRY_FILE_SIZE(entry->formula->leaf_count)),
						 &entry->file->status.file))
		return psprintf("Could not write to key directory \"%s\": %m.", skv_key_directory);
	return NULL;
}

static void
prepare_cells(SkvEntry *entry, const SkvKey *shares, const SkvOutages *outages)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		skv_leaf_fingerprint(&leaf, &shares[i], (SkvKey *) leaf.fingerprint);
		if (!skv_leaf_is_up(&leaf, outages))
			*leaf.state = SKV_SHARE_GONE;
		else
			*leaf.state = skv_leaf_is_local(&leaf) ? SKV_SHARE_STORED : SKV_SHARE_DOUBTFUL;
		if (*leaf.state != SKV_SHARE_GONE && leaf.store->prepare != NULL)
			leaf.store->prepare(&leaf.shelf, &shares[i]);
	}
}

static char *
put_shares(SkvEntry *entry, const SkvKey *shares, SkvOutages *outages)
{
	SkvKey *echo = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	char *failures = NULL;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		if (*leaf.state == SKV_SHARE_STORED)
			continue;
		if (!skv_leaf_is_up(&leaf, outages))
			*leaf.state = SKV_SHARE_GONE;
		else if (skv_leaf_is_local(&leaf))
			leaf.shelf.failure = "it could not be used a moment ago";
		else if (leaf.store->put(&leaf.shelf, &shares[i]) && skv_leaf_get(&leaf, echo))
			*leaf.state = SKV_SHARE_STORED;
		else
			skv_leaf_note_outage(&leaf, outages);

		if (*leaf.state != SKV_SHARE_STORED)
			failures = skv_leaf_add_failure(failures, &leaf);
	}
	return failures;
}

char *
skv_entry_write(SkvEntry *entry, const SkvKey *key, SkvOutages *outages)
{
	SkvKey *shares =
		skv_secret_alloc(CurrentMemoryContext, entry->formula->leaf_count * sizeof(SkvKey));
	char *failure;
	char *unsaved;

	skv_sharing_split(entry->formula->root, key, shares);
	prepare_cells(entry, shares, outages);
	failure = create_file(entry, key);
	if (failure != NULL)
	{
		memset(entry->file->status.shares, SKV_SHARE_GONE, entry->formula->leaf_count);
		entry->path = NULL;
		entry->unwritten = true;
		return failure;
	}

	failure = put_shares(entry, shares, outages);
	unsaved = skv_entry_is_local(entry) ? NULL : skv_entry_save_status(entry);
	entry->unwritten = !skv_entry_is_sufficient(entry);
	if (!entry->unwritten)
		skv_entry_event(entry, "stored");
	return unsaved ? unsaved : failure;
}

bool
skv_entry_can_catch_up(SkvEntry *entry, SkvOutages *outages)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		if (*leaf.state == SKV_SHARE_STORED || !skv_leaf_is_up(&leaf, outages))
			continue;

		/* Removing a share that nothing relies on is a harmless way to knock. */
		if (skv_leaf_is_local(&leaf) || leaf.store->remove(&leaf.shelf) != SKV_ANSWER_FAILED)
			return true;
		skv_leaf_note_outage(&leaf, outages);
	}
	return false;
}
