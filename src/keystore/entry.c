/*
 * entry.c
 *		Writes, reads and destroys one key across the stores of a formula.
 *
 * No share is ever changed: a new key is a new entry, and the old entry is
 * destroyed only afterwards, so no crash or torn write can cost both.  The file
 * is written before the first share and removed after the last, so no share is
 * ever out of mind.  Its status errs towards "may exist".
 */
#include "postgres.h"

#include <unistd.h>

#include "nodes/value.h"
#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keystore/disk.h"
#include "keystore/entry.h"
#include "keystore/passphrase.h"
#include "keystore/settings.h"
#include "keystore/sharing.h"
#include "keystore/store.h"

/* One leaf of an entry's formula, ready to be asked. */
typedef struct Leaf
{
	const char *name;
	const SkvStore *store; /* NULL if this version does not know it */
	SkvShelf shelf;
	uint8 *state;
	uint8 *fingerprint;
} Leaf;

char *
skv_entry_share_name(const SkvEntry *entry, int leaf)
{
	return psprintf("%s-%d", entry->name, entry->first_leaf + leaf);
}

static Leaf
open_leaf(const SkvEntry *entry, int number)
{
	SkvEntryFile *file = entry->file;
	Leaf leaf = {.name = entry->formula->leaves[number],
				 .state = &file->status.shares[number],
				 .fingerprint = file->cells[number].fingerprint};

	leaf.store = skv_store_find(leaf.name, &leaf.shelf.argument);
	leaf.shelf.name = skv_entry_share_name(entry, number);
	leaf.shelf.generation = file->header.generation;
	leaf.shelf.note = file->cells[number].note;
	leaf.shelf.latch = &file->header.latch;
	return leaf;
}

static bool
is_local(const Leaf *leaf)
{
	return leaf->store != NULL && leaf->store->put == NULL;
}

/* Whether the leaf's store is worth asking; if not, its failure is set. */
static bool
is_up(Leaf *leaf, const SkvOutages *outages)
{
	if (leaf->store == NULL)
	{
		leaf->shelf.failure = "this version of securekv does not know it";
		return false;
	}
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

static void
note_outage(const Leaf *leaf, SkvOutages *outages)
{
	outages->stores = lappend(outages->stores, pstrdup(leaf->name));
	outages->failures = lappend(outages->failures, pstrdup(leaf->shelf.failure));
}

static char *
add_failure(const char *so_far, const Leaf *leaf)
{
	char *sentence = psprintf("Key store %s failed: %s.", leaf->name, leaf->shelf.failure);

	if (so_far == NULL)
		return sentence;
	return strstr(so_far, sentence) ? pstrdup(so_far) : psprintf("%s %s", so_far, sentence);
}

static void
take_fingerprint(const Leaf *leaf, const SkvKey *share, SkvKey *fingerprint)
{
	skv_derive_key(share, "securekv share", skv_bytes(leaf->shelf.name, strlen(leaf->shelf.name)),
				   fingerprint);
}

/* Asks for a share, and checks it unless the entry was recalled without its fingerprints. */
static bool
get_share(Leaf *leaf, SkvKey *share)
{
	static const uint8 unknown[SKV_PRF_SIZE];
	SkvKey fingerprint;

	if (!leaf->store->get(&leaf->shelf, share))
		return false;
	take_fingerprint(leaf, share, &fingerprint);
	if (skv_equal(fingerprint.bytes, leaf->fingerprint, SKV_PRF_SIZE) ||
		(!is_local(leaf) && memcmp(leaf->fingerprint, unknown, SKV_PRF_SIZE) == 0))
		return true;
	leaf->shelf.failure = "it gave the wrong key";
	return false;
}

/* A store that lacks one share may have the next, but one that ran out of time is not asked again.
 */
static bool
get_share_in_time(Leaf *leaf, SkvKey *share, SkvOutages *outages)
{
	TimestampTz asked = GetCurrentTimestamp();

	if (!is_up(leaf, outages))
		return false;
	if (get_share(leaf, share))
		return true;
	if (!is_local(leaf) &&
		TimestampDifferenceExceeds(asked, GetCurrentTimestamp(), skv_key_store_timeout))
		note_outage(leaf, outages);
	return false;
}

static SkvLeaves
leaves_in_state(const SkvEntry *entry, SkvShareState state)
{
	SkvLeaves leaves = 0;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		if (entry->file->status.shares[i] == state)
			leaves |= SKV_LEAF(i);
	}
	return leaves;
}

bool
skv_entry_is_sufficient(const SkvEntry *entry)
{
	return skv_term_holds(entry->formula->root, leaves_in_state(entry, SKV_SHARE_STORED));
}

bool
skv_entry_is_whole(const SkvEntry *entry)
{
	return (leaves_in_state(entry, SKV_SHARE_DOUBTFUL) | leaves_in_state(entry, SKV_SHARE_GONE)) ==
		   0;
}

bool
skv_entry_may_open(const SkvEntry *entry)
{
	return skv_term_holds(entry->formula->root, ~leaves_in_state(entry, SKV_SHARE_GONE));
}

static SkvLeaves
outside_leaves(const SkvEntry *entry)
{
	SkvLeaves leaves = 0;

	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		Leaf leaf = {0};

		leaf.store = skv_store_find(entry->formula->leaves[i], &leaf.shelf.argument);
		leaves |= is_local(&leaf) ? 0 : SKV_LEAF(i);
	}
	return leaves;
}

bool
skv_entry_is_local(const SkvEntry *entry)
{
	return outside_leaves(entry) == 0;
}

bool
skv_entry_is_spent(const SkvEntry *entry)
{
	return entry->fault != NULL ||
		   (outside_leaves(entry) & ~leaves_in_state(entry, SKV_SHARE_GONE)) == 0;
}

void
skv_entry_note_spent(SkvEntry *entry)
{
	SkvLeaves outside = outside_leaves(entry);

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
		Leaf leaf = open_leaf(entry, i);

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
skv_entry_find_strays(const SkvEntry *entry, List *entries, List **asked)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		Leaf leaf = open_leaf(entry, i);
		String *store = makeString(pstrdup(leaf.name));
		ListCell *cell;

		if (leaf.store == NULL || leaf.store->list == NULL || list_member(*asked, store))
			continue;
		*asked = lappend(*asked, store);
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
	}
	return entries;
}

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

static char *
overwrite(const SkvEntry *entry, const void *part, size_t len)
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
	return overwrite(entry, &entry->file->status, sizeof(SkvEntryStatus));
}

char *
skv_entry_confirm(SkvEntry *entry)
{
	if (entry->file->status.state == SKV_ENTRY_IN_USE)
		return NULL;
	entry->file->status.state = SKV_ENTRY_IN_USE;
	return skv_entry_save_status(entry);
}

static void
prepare_cells(SkvEntry *entry, const SkvKey *shares, const SkvOutages *outages)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		Leaf leaf = open_leaf(entry, i);

		take_fingerprint(&leaf, &shares[i], (SkvKey *) leaf.fingerprint);
		if (!is_up(&leaf, outages))
			*leaf.state = SKV_SHARE_GONE;
		else
			*leaf.state = is_local(&leaf) ? SKV_SHARE_STORED : SKV_SHARE_DOUBTFUL;
		if (leaf.store != NULL && leaf.store->prepare != NULL)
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
		Leaf leaf = open_leaf(entry, i);

		if (is_local(&leaf))
			continue;
		if (!is_up(&leaf, outages))
			*leaf.state = SKV_SHARE_GONE;
		else if (leaf.store->put(&leaf.shelf, &shares[i]) && get_share(&leaf, echo))
			*leaf.state = SKV_SHARE_STORED;
		else
			note_outage(&leaf, outages);

		if (*leaf.state != SKV_SHARE_STORED)
			failures = add_failure(failures, &leaf);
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
		return failure;
	}
	if (skv_entry_is_local(entry))
		return NULL;

	failure = put_shares(entry, shares, outages);
	unsaved = skv_entry_save_status(entry);
	return unsaved ? unsaved : failure;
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
		Leaf leaf = open_leaf(entry, number);

		if (is_local(&leaf) != (i == number))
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
		failures = add_failure(failures, &leaf);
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
		Leaf leaf = open_leaf(entry, i);

		if (*leaf.state != SKV_SHARE_STORED)
			continue;
		if (leaf.store == &skv_passphrase_store || get_share_in_time(&leaf, share, outages))
			present |= SKV_LEAF(i);
		else
			failures = add_failure(failures, &leaf);
	}
	*enough = skv_term_holds(entry->formula->root, present);
	return failures;
}

/* Destroys the shares that the file itself holds, before the status says that they are gone. */
static char *
destroy_local_shares(SkvEntry *entry)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		Leaf leaf = open_leaf(entry, i);
		char *failure;

		if (!is_local(&leaf) || *leaf.state == SKV_SHARE_GONE)
			continue;
		skv_wipe(leaf.shelf.note, SKV_NOTE_SIZE);
		failure = overwrite(entry, leaf.shelf.note, SKV_NOTE_SIZE);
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
destroy_share(SkvEntry *entry, Leaf *leaf, SkvOutages *outages)
{
	uint8 before = *leaf->state;
	SkvAnswer answer;

	if (!is_up(leaf, outages))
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
		note_outage(leaf, outages);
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
		Leaf leaf = open_leaf(entry, i);

		if (*leaf.state != SKV_SHARE_GONE && !destroy_share(entry, &leaf, outages))
			failures = add_failure(failures, &leaf);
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
		 (leaves_in_state(entry, SKV_SHARE_STORED) & ~outside_leaves(entry)) == 0))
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
	skv_entry_note_spent(entry);
	return NULL;
}

char *
skv_entry_remove(SkvEntry *entry)
{
	if (entry->path != NULL &&
		!(entry->linked ? unlink(entry->path) == 0 : skv_disk_destroy(entry->path)) &&
		errno != ENOENT)
		return psprintf("Could not destroy key file \"%s\": %m.", entry->path);

	entry->file->status.state = SKV_ENTRY_RETIRED;
	memset(entry->file->status.shares, SKV_SHARE_GONE, SKV_FORMULA_MAX_LEAVES);
	return NULL;
}

char *
skv_entry_destroy(SkvEntry *entry, SkvOutages *outages)
{
	char *failures = skv_entry_retire(entry, outages);

	return failures == NULL && skv_entry_is_spent(entry) ? skv_entry_remove(entry) : failures;
}

bool
skv_entry_can_catch_up(SkvEntry *entry, SkvOutages *outages)
{
	for (int i = 0; i < entry->formula->leaf_count; i++)
	{
		Leaf leaf = open_leaf(entry, i);

		/* Removing a share that nothing relies on is a harmless way to knock. */
		if (*leaf.state == SKV_SHARE_STORED || is_local(&leaf) || !is_up(&leaf, outages))
			continue;
		if (leaf.store->remove(&leaf.shelf) != SKV_ANSWER_FAILED)
			return true;
		note_outage(&leaf, outages);
	}
	return false;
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
