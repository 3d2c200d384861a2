/*
 * entry_destroy.c
 *		Destroys one key in the stores of a formula.
 *
 * The file is removed after the last share, so no share is ever out of mind.
 */
#include "postgres.h"

#include <unistd.h>

#include "crypto/secret.h"
#include "keystore/entry.h"

/* Destroys the shares that the file itself holds, before the status says that they are gone. */
static char *
destroy_local_shares(SkvEntry *entry)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);
		char *failure;

		if (!skv_leaf_is_local(&leaf) || *leaf.state == SKV_SHARE_GONE)
			continue;
		skv_wipe(leaf.shelf.note, SKV_NOTE_SIZE);
		failure = skv_entry_overwrite(entry, leaf.shelf.note, SKV_NOTE_SIZE);
		if (failure != NULL)
			return failure;
		*leaf.state = SKV_SHARE_GONE;
	}
	return NULL;
}

/*
 * A store that denies having a share that we saw it take may be the wrong
 * store, such as a bare mount point.  So that a crash just after the removal is
 * not mistaken for that, the share is first noted as doubtful.
 */
static bool
destroy_share(SkvEntry *entry, SkvLeaf *leaf, SkvOutages *outages)
{
	uint8 before = *leaf->state;
	SkvAnswer answer;

	if (!skv_leaf_is_up(leaf, outages))
		return false;
	*leaf->state = SKV_SHARE_DOUBTFUL;
	(void) skv_entry_save_status(entry);

	answer = leaf->store->remove(&leaf->shelf);
	if (answer == SKV_ANSWER_DONE || (answer == SKV_ANSWER_ABSENT && before == SKV_SHARE_DOUBTFUL))
	{
		*leaf->state = SKV_SHARE_GONE;
		return true;
	}

	*leaf->state = before;
	if (answer == SKV_ANSWER_FAILED)
		skv_leaf_note_outage(leaf, outages);
	else
		leaf->shelf.failure =
			psprintf("it does not have the old share that it was given (if that is "
					 "truly destroyed, call securekv_destroy_key('%s'))",
					 entry->name);
	return false;
}

static char *
destroy_shares(SkvEntry *entry, bool outside_too, SkvOutages *outages)
{
	char *failures;

	entry->file->status.state = SKV_ENTRY_RETIRED;
	failures = skv_entry_save_status(entry);
	if (failures == NULL)
		failures = destroy_local_shares(entry);
	if (failures != NULL)
		return failures;

	for (int i = 0; outside_too && i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		if (*leaf.state != SKV_SHARE_GONE && !destroy_share(entry, &leaf, outages))
			failures = skv_leaf_add_failure(failures, &leaf);
	}
	if (!skv_entry_is_spent(entry))
		(void) skv_entry_save_status(entry);
	return failures;
}

char *
skv_entry_retire(SkvEntry *entry, SkvOutages *outages)
{
	bool wrote_it = entry->owner == SKV_OWNER_SELF;

	Assert(entry->blank || wrote_it || entry->owner == SKV_OWNER_COPY);
	if (skv_entry_is_spent(entry) ||
		(!wrote_it && entry->file->status.state == SKV_ENTRY_RETIRED &&
		 (skv_leaves_in_state(entry, SKV_SHARE_STORED) & ~skv_leaves_outside(entry)) == 0))
		return NULL;
	return destroy_shares(entry, wrote_it, outages);
}

char *
skv_entry_retire_by_name(SkvEntry *entry, bool forget, SkvOutages *outages)
{
	uint8 *shares = entry->file->status.shares;
	char *failures;

	if (skv_entry_is_spent(entry))
		return NULL;

	/* The caller's word is enough to believe a store that denies having a share. */
	for (int i = 0; i < entry->formula->leaf_count; i++)
		shares[i] = Max(shares[i], SKV_SHARE_DOUBTFUL);
	failures = destroy_shares(entry, true, outages);
	if (!forget)
		return failures;
	entry->forgotten = !skv_entry_is_spent(entry);
	skv_entry_note_spent(entry);
	return NULL;
}

/* A faulty file may have named shares elsewhere, and a link leaves its file. */
static void
log_end(const SkvEntry *entry)
{
	bool may_remain = entry->forgotten || entry->linked || entry->fault != NULL;

	if (!entry->blank && !entry->unwritten)
		skv_entry_event(entry, may_remain ? "forgotten" : "destroyed");
}

char *
skv_entry_remove(SkvEntry *entry)
{
	bool removed = entry->path == NULL ||
				   (entry->linked ? unlink(entry->path) == 0 : skv_disk_destroy(entry->path));

	if (!removed && errno != ENOENT)
		return psprintf("Could not destroy key file \"%s\": %m.", entry->path);

	entry->file->status.state = SKV_ENTRY_RETIRED;
	memset(entry->file->status.shares, SKV_SHARE_GONE, SKV_FORMULA_MAX_LEAVES);
	if (removed)
		log_end(entry);
	return NULL;
}

char *
skv_entry_destroy(SkvEntry *entry, SkvOutages *outages)
{
	char *failures = skv_entry_retire(entry, outages);

	return failures == NULL && skv_entry_is_spent(entry) ? skv_entry_remove(entry) : failures;
}
