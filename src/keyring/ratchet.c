/*
 * ratchet.c
 *		The ratchet.
 *
 *		key n+1			= derive(key n, "securekv ratchet", salt n+1)
 *		check value n	= derive(key n, "securekv check", keyring id)
 *		wrapping key n	= derive(key n, "securekv wrap", keyring id)
 *
 * A deletable key is only ever the key of a PRF, so nothing derived from it
 * leads back to it.  A generation whose key was drawn afresh begins a new
 * ratchet, which no earlier key reaches.
 */
#include "postgres.h"

#include "crypto/secret.h"
#include "keyring/ratchet.h"

static void
derive(const SkvKey *key, const char *purpose, const SkvFact *fact, SkvKey *out)
{
	skv_derive_key(key, purpose, skv_bytes(fact->keyring_id, SKV_KEYRING_ID_SIZE), out);
}

static void
refuse_fact(const SkvFact *fact)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED), errmsg("securekv keyring is damaged"),
					errdetail("The row of generation %llu is not authentic.",
							  (unsigned long long) fact->generation),
					errhint("Restore the database from a physical backup.")));
}

void
skv_ratchet_step(SkvKey *key, const SkvFact *next)
{
	skv_derive_key(key, "securekv ratchet", skv_bytes(next->salt, SKV_SALT_SIZE), key);
}

void
skv_ratchet_describe(const SkvKey *key, const SkvKey *secret, SkvFact *fact)
{
	SkvKey *sealing = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	derive(key, "securekv check", fact, (SkvKey *) fact->check);
	derive(key, "securekv secret", fact, sealing);
	skv_seal(sealing, skv_bytes(NULL, 0), skv_bytes(secret, SKV_KEY_SIZE), fact->secret);
}

bool
skv_ratchet_fits(const SkvKey *key, const SkvFact *fact)
{
	SkvKey check;

	derive(key, "securekv check", fact, &check);
	return skv_equal(check.bytes, fact->check, SKV_PRF_SIZE);
}

void
skv_ratchet_wrapping_key(const SkvKey *key, const SkvFact *fact, SkvKey *wrapping)
{
	derive(key, "securekv wrap", fact, wrapping);
}

void
skv_ratchet_secret(const SkvKey *key, const SkvFact *fact, SkvKey *secret)
{
	SkvKey *sealing = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	derive(key, "securekv secret", fact, sealing);
	if (!skv_open(sealing, skv_bytes(NULL, 0), skv_bytes(fact->secret, sizeof(fact->secret)),
				  secret->bytes))
		refuse_fact(fact);
}

const SkvHeldKey *
skv_ratchet_source(const SkvKeyring *keyring, const SkvHeldKeys *held, uint64 generation)
{
	const SkvFact *fact = skv_keyring_begun(keyring, generation);

	for (int i = 0; fact != NULL && i < held->count; i++)
	{
		if (held->keys[i].generation >= fact->ratchet && held->keys[i].generation <= generation)
			return &held->keys[i];
	}
	return NULL;
}

bool
skv_ratchet_derive(const SkvKeyring *keyring, const SkvHeldKeys *held, uint64 generation,
				   SkvKey *key)
{
	const SkvHeldKey *source = skv_ratchet_source(keyring, held, generation);

	if (source == NULL)
		return false;
	if (source->generation < keyring->first)
		elog(ERROR, "keyring was not read as far back as its key");

	*key = source->key;
	for (uint64 next = source->generation + 1; next <= generation; next++)
		skv_ratchet_step(key, skv_keyring_begun(keyring, next));
	if (!skv_ratchet_fits(key, skv_keyring_begun(keyring, generation)))
		refuse_fact(skv_keyring_begun(keyring, generation));
	return true;
}

static void
drop_key(SkvHeldKeys *held, int at)
{
	held->count--;
	memmove(&held->keys[at], &held->keys[at + 1], (held->count - at) * sizeof(SkvHeldKey));
	skv_wipe(&held->keys[held->count], sizeof(SkvHeldKey));
}

void
skv_ratchet_advance(const SkvKeyring *keyring, SkvHeldKeys *held, uint64 floor)
{
	while (held->count > 0 && held->keys[0].generation < floor)
	{
		SkvHeldKey *oldest = &held->keys[0];

		if (skv_ratchet_source(keyring, held, floor) == oldest)
		{
			(void) skv_ratchet_derive(keyring, held, floor, &oldest->key);
			oldest->generation = floor;
		}
		else
			drop_key(held, 0);
	}
}

void
skv_ratchet_hold(const SkvKeyring *keyring, SkvHeldKeys *held, const SkvHeldKey *key)
{
	int at = 0;

	if (skv_ratchet_source(keyring, held, key->generation) != NULL)
		return;
	while (at < held->count && held->keys[at].generation < key->generation)
		at++;
	if (at < held->count &&
		skv_keyring_begun(keyring, held->keys[at].generation)->ratchet <= key->generation)
		drop_key(held, at);

	if (held->count == SKV_MAX_HELD_KEYS)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("cannot hold the keys of more than %d rotations at once",
							   SKV_MAX_HELD_KEYS),
						errhint("Run securekv_rekey(), and let securekv.backup_window pass.")));
	memmove(&held->keys[at + 1], &held->keys[at], (held->count - at) * sizeof(SkvHeldKey));
	held->keys[at] = *key;
	held->count++;
}

bool
skv_keyring_fits(const SkvKeyring *keyring, const SkvEntry *entry)
{
	const SkvFact *fact = skv_keyring_begun(keyring, entry->file->header.generation);

	return entry->fault == NULL && fact != NULL &&
		   memcmp(fact->check, entry->file->header.check, SKV_PRF_SIZE) == 0;
}

bool
skv_keyring_needs(const SkvKeyring *keyring, uint64 ratchet)
{
	return ratchet >= skv_keyring_begun(keyring, keyring->complete)->ratchet;
}

bool
skv_keyring_leads(const SkvKeyring *keyring, const List *entries, uint64 generation)
{
	ListCell *cell;

	foreach (cell, entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (skv_keyring_fits(keyring, entry) && entry->file->header.generation <= generation &&
			entry->file->header.ratchet == skv_keyring_begun(keyring, generation)->ratchet)
			return true;
	}
	return false;
}
