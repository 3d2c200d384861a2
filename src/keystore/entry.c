/*
 * entry.c
 *		What an entry is, and what its status says of its shares.
 *
 * No share is ever changed: a new key is a new entry, and the old entry is
 * destroyed only afterwards, so no crash or torn write can cost both.  The
 * status errs towards "may exist".
 */
#include "postgres.h"

#include "nodes/value.h"

#include "crypto/secret.h"
#include "keystore/entry.h"
#include "keystore/event.h"
#include "keystore/settings.h"

bool
skv_entry_is_sufficient(const SkvEntry *entry)
{
	return skv_term_holds(entry->formula->root, skv_leaves_in_state(entry, SKV_SHARE_STORED));
}

bool
skv_entry_is_whole(const SkvEntry *entry)
{
	return (skv_leaves_in_state(entry, SKV_SHARE_DOUBTFUL) |
			skv_leaves_in_state(entry, SKV_SHARE_GONE)) == 0;
}

bool
skv_entry_may_open(const SkvEntry *entry)
{
	return skv_term_holds(entry->formula->root, ~skv_leaves_in_state(entry, SKV_SHARE_GONE));
}

bool
skv_entry_is_local(const SkvEntry *entry)
{
	return skv_leaves_outside(entry) == 0;
}

bool
skv_entry_is_spent(const SkvEntry *entry)
{
	return entry->fault != NULL ||
		   (skv_leaves_outside(entry) & ~skv_leaves_in_state(entry, SKV_SHARE_GONE)) == 0;
}

void
skv_entry_note_spent(SkvEntry *entry)
{
	SkvLeaves outside = skv_leaves_outside(entry);

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		if ((outside & SKV_LEAF(i)) != 0)
			entry->file->status.shares[i] = SKV_SHARE_GONE;
	}
}

bool
skv_entry_is_ours(const SkvEntry *entry)
{
	return entry->owner == SKV_OWNER_SELF ||
		   (entry->owner == SKV_OWNER_COPY && skv_entry_is_local(entry));
}

bool
skv_entry_is_offered(const SkvEntry *entry)
{
	return entry->owner == SKV_OWNER_SELF || entry->owner == SKV_OWNER_PREDECESSOR ||
		   (entry->owner != SKV_OWNER_RIVAL && entry->fault == NULL && skv_entry_is_local(entry));
}

SkvEntry *
skv_entry_find(const List *entries, const char *name)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		if (strcmp(((SkvEntry *) lfirst(cell))->name, name) == 0)
			return lfirst(cell);
	}
	return NULL;
}

SkvEntry *
skv_entry_recall(const SkvEntryHeader *header)
{
	SkvEntry *entry = palloc0(sizeof(SkvEntry));

	entry->name = skv_directory_entry_name(header);
	memcpy(entry->keyring_id, header->keyring_id, sizeof(entry->keyring_id));
	entry->database = header->database;
	entry->owner = SKV_OWNER_OTHER;
	entry->formula = skv_formula_parse(header->formula);
	entry->file = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvEntryFile));
	entry->file->header = *header;
	entry->file->header.leaf_count = entry->formula->leaf_count;
	entry->file->status.state = SKV_ENTRY_IN_USE;

	/* A store that relies on a note can do nothing without it. */
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		*leaf.state = leaf.store && leaf.store->prepare ? SKV_SHARE_GONE : SKV_SHARE_DOUBTFUL;
	}
	return entry;
}

SkvEntry *
skv_entry_new(const SkvEntryHeader *header, SkvEntryState state)
{
	SkvEntry *entry = skv_entry_recall(header);

	entry->path = psprintf("%s/%s.key", skv_key_directory, entry->name);
	entry->owner = SKV_OWNER_SELF;
	entry->file->status.state = state;
	return entry;
}

SkvEntry *
skv_entry_of_share(const char *share, const char *store)
{
	SkvEntryHeader header = {0};
	SkvTerm root = {0};
	SkvFormula lone = {.root = &root, .leaf_count = 1, .leaves = {store}};
	const char *rest = skv_directory_parse_name(share, &header);
	SkvEntry *entry;

	if (rest == NULL || rest[0] != '-')
		return NULL;
	snprintf(header.formula, sizeof(header.formula), "%s", skv_formula_print(&lone));
	entry = skv_entry_recall(&header);
	entry->first_leaf = (int) (strtoul(rest + 1, NULL, 10) % SKV_FORMULA_MAX_LEAVES);
	return strcmp(skv_entry_share_name(entry, 0), share) == 0 ? entry : NULL;
}

List *
skv_entry_find_strays(const SkvEntry *entry, List *entries, SkvListings *listings)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);
		String *store = makeString(pstrdup(leaf.name));
		ListCell *cell;

		if (leaf.store == NULL || leaf.store->list == NULL || list_member(listings->asked, store))
			continue;
		listings->asked = lappend(listings->asked, store);
		leaf.shelf.name = pnstrdup(entry->name, strrchr(entry->name, '-') + 1 - entry->name);
		foreach (cell, leaf.store->list(&leaf.shelf))
		{
			const SkvListedShare *share = lfirst(cell);
			SkvEntry *stray = skv_entry_of_share(share->name, leaf.name);
			const SkvEntry *known = stray ? skv_entry_find(entries, stray->name) : NULL;

			if (stray == NULL || (known != NULL && !skv_entry_is_stray(known)))
				continue;
			stray->file->header.generation = share->generation;
			entries = lappend(entries, stray);
		}
		if (leaf.shelf.failure != NULL)
			skv_leaf_note_outage(&leaf, &listings->failed);
	}
	return entries;
}

char *
skv_entry_unlisted_store(const SkvEntry *entry, const SkvListings *listings)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		SkvLeaf leaf = skv_leaf_open(entry, i);

		if (*leaf.state == SKV_SHARE_STORED && leaf.store != NULL && leaf.store->list != NULL &&
			!skv_leaf_is_up(&leaf, &listings->failed))
			return psprintf(
				"any share that another server has in %s, which could not be listed (%s)",
				leaf.name, leaf.shelf.failure);
	}
	return NULL;
}

char *
skv_entry_overwrite(const SkvEntry *entry, const void *part, size_t len)
{
	if (entry->path == NULL || entry->linked ||
		skv_disk_overwrite(entry->path, (const char *) part - (const char *) entry->file,
						   skv_bytes(part, len)))
		return NULL;
	return psprintf("Could not write key file \"%s\": %m.", entry->path);
}

char *
skv_entry_save_status(SkvEntry *entry)
{
	return skv_entry_overwrite(entry, &entry->file->status, sizeof(SkvEntryStatus));
}

char *
skv_entry_confirm(SkvEntry *entry)
{
	if (entry->file->status.state == SKV_ENTRY_IN_USE)
		return NULL;
	entry->file->status.state = SKV_ENTRY_IN_USE;
	return skv_entry_save_status(entry);
}

void
skv_entry_event(const SkvEntry *entry, const char *what)
{
	const SkvEntryHeader *header = &entry->file->header;
	bool sound = entry->fault == NULL;

	skv_key_event((SkvKeyEvent){what, entry->database, sound ? header->generation : 0,
								sound ? header->formula : NULL, entry->name});
}

TimestampTz
skv_entry_death(const SkvEntry *entry)
{
	const SkvEntryStatus *status = &entry->file->status;

	if (entry->owner != SKV_OWNER_SELF || status->dropped_at == 0)
		return 0;
	return status->dies_at ? status->dies_at
						   : status->dropped_at + skv_backup_window * USECS_PER_SEC;
}
