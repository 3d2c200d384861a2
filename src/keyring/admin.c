/*
 * admin.c
 *		What an administrator does with the deletable key.
 *
 * Each operation holds the store lock throughout, and so can run beside a
 * rekey, between any two of its steps.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/timestamp.h"

#include "crypto/secret.h"
#include "keyring/admin.h"
#include "keyring/birth.h"
#include "keyring/cache.h"
#include "keyring/fetch.h"
#include "keyring/keyless.h"
#include "keyring/settle.h"
#include "keystore/parcel.h"
#include "keystore/event.h"
#include "keystore/passphrase.h"
#include "keystore/settings.h"
#include "keystore/store.h"

static void
begin(SkvKeyWork *work)
{
	skv_keyring_make_if_deferred();
	skv_work_begin(work);
	if (!skv_work_has_keyring(work))
		skv_work_raise(work);
	skv_work_lock(work);
}

static void
insist(const SkvKeyWork *work, bool succeeded)
{
	if (!succeeded)
		skv_work_raise(work);
}

static bool
has_newest_key(const SkvKeyWork *work)
{
	return skv_ratchet_source(work->keyring, work->held, work->keyring->current) != NULL;
}

/* The oldest generation that is held says most: it leads to the later ones. */
static void
log_event(const SkvKeyWork *work, const char *what, const SkvStoreChoice *choice)
{
	skv_key_event(
		(SkvKeyEvent){.what = what,
					  .database = MyDatabaseId,
					  .generation = work->held->count > 0 ? work->held->keys[0].generation : 0,
					  .store = choice != NULL ? choice->formula : NULL});
}

static void
settle(SkvKeyWork *work, const SkvStoreChoice *choice, bool every_store)
{
	char *failure =
		skv_work_settle(work, (SkvSettle){.choice = choice, .every_store = every_store});

	if (failure != NULL)
		ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR), errmsg("could not store the securekv key"),
						errdetail_internal("%s", failure),
						errhint("Nothing was lost; mend the store, and try again.")));
}

static void
warn_of_old_copy(const SkvKeyWork *work)
{
	if (work->problem.detail != NULL)
		ereport(WARNING, (errmsg("the old copy of the securekv key is not destroyed yet"),
						  errdetail_internal("%s", work->problem.detail),
						  errhint("The server will try again.")));
}

/* A store that needs a passphrase gets the given one, or else keeps the present store's. */
static SkvStoreChoice *
choose(const char *formula, SkvBytes passphrase, const SkvStoreChoice *present)
{
	SkvStoreChoice *choice = palloc0(sizeof(SkvStoreChoice));

	choice->formula = formula;
	choice->series = present && strcmp(present->formula, formula) == 0 ? present->series : 0;
	if (!skv_store_wants_passphrase(formula))
		return choice;
	if (passphrase.data != NULL)
		skv_latch_create(passphrase, &choice->latch);
	else if (present != NULL && skv_store_wants_passphrase(present->formula))
		choice->latch = present->latch;
	else
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("key store %s needs a passphrase", formula),
						errhint("Give it as the next argument.")));
	return choice;
}

static SkvStoreChoice *
present_passphrase_store(SkvKeyWork *work)
{
	SkvStoreChoice *present;

	insist(work, skv_work_load(work) && skv_work_list(work));
	present = skv_work_present_store(work, false);
	if (present == NULL || !skv_store_wants_passphrase(present->formula))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("the key store has no passphrase"),
						errhint("Choose one that has with securekv_set_key_store().")));
	return present;
}

void
skv_keyring_require_passphrase_store(void)
{
	SkvKeyWork work;

	begin(&work);
	(void) present_passphrase_store(&work);
	skv_work_end(&work, NULL);
}

static bool
names_store(const SkvFormula *formula, const char *store)
{
	for (int i = 0; i < formula->leaf_count; i++)
	{
		if (strcmp(formula->leaves[i], store) == 0)
			return true;
	}
	return false;
}

/* Only the stores that are in use are asked what else they hold. */
static void
warn_of_strays_left(SkvKeyWork *work, const SkvFormula *formula)
{
	ListCell *cell;

	skv_work_add_strays(work);
	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (skv_entry_is_stray(entry) && !names_store(formula, entry->formula->leaves[0]))
			ereport(WARNING,
					(errmsg("another server's share in the old store will be listed no more"),
					 errdetail("It is %s, in %s, and may open rows that rekeys report as erased.",
							   skv_entry_share_name(entry, 0), entry->formula->leaves[0]),
					 errhint("If that server is gone, destroy the share in its store.")));
	}
}

void
skv_keyring_set_store(const char *formula, SkvBytes passphrase)
{
	const SkvStoreChoice *present;
	const SkvStoreChoice *choice;
	SkvKeyWork work;
	bool borrowed;

	begin(&work);
	formula = formula ? skv_store_resolve(formula) : present_passphrase_store(&work)->formula;

	/* A copied server may read its original's shares once, to store its own. */
	borrowed = !has_newest_key(&work) && !skv_slot_is_locked(work.slot);
	insist(&work, borrowed
					  ? skv_work_fetch(&work, (SkvFetch){.passphrase = passphrase, .borrow = true})
					  : skv_work_load(&work));
	if (!borrowed && passphrase.data != NULL && !skv_store_wants_passphrase(formula))
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("key store %s takes no passphrase", formula),
						errhint("Name the store \"passphrase\", alone or in a formula.")));

	insist(&work, skv_work_list(&work));
	present = skv_work_present_store(&work, false);
	if (present != NULL && strcmp(present->formula, formula) != 0)
		warn_of_strays_left(&work, skv_formula_parse(formula));
	choice = choose(formula, passphrase, present);
	settle(&work, choice, true);
	skv_work_publish(&work);
	log_event(&work, "moved", choice);
	if (present != NULL && strcmp(present->formula, formula) != 0)
		ereport(
			WARNING,
			(errmsg("the key has moved, but a rotation is still needed"),
			 errdetail("A remnant of it in the old store would open even what is written later."),
			 errhint("Call securekv_rotate_key(), and then import the key on each standby.")));

	/* The old shares go once the record of the new ones is archived (K5). */
	if (work.held_up)
	{
		skv_work_end(&work, NULL);
		(void) skv_keyring_advance_store(
			TimestampTzPlusMilliseconds(GetCurrentTimestamp(), skv_key_store_timeout));
		begin(&work);
		settle(&work, NULL, false);
	}
	warn_of_old_copy(&work);
	skv_work_end(&work, NULL);
}

void
skv_keyring_lock(void)
{
	SkvKeyWork work;

	begin(&work);
	if (has_newest_key(&work) && skv_work_list(&work) &&
		skv_work_present_store(&work, true) == NULL)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("cannot lock a securekv key that exists only in memory"),
			 errhint(
				 "Store it with securekv_set_key_store() first. Stopping the server loses it.")));
	skv_slot_set_locked(work.slot, true);
	log_event(&work, "locked", NULL);
	skv_keyring_recall_keys(work.keyring->table.relid);
	skv_work_end(&work, NULL);
}

void
skv_keyring_unlock(SkvBytes passphrase)
{
	SkvKeyWork work;

	begin(&work);

	/* With a passphrase the store is read even if the key is loaded, which tests the passphrase. */
	if (passphrase.data != NULL || !has_newest_key(&work))
	{
		skv_wipe(work.held, sizeof(SkvHeldKeys));
		insist(&work, skv_work_fetch(&work, (SkvFetch){.passphrase = passphrase}));
		skv_slot_set_locked(work.slot, false);
		log_event(&work, "unlocked", NULL);
		skv_work_install(&work);
	}
	skv_work_end(&work, NULL);
}

char *
skv_keyring_export(SkvBytes passphrase)
{
	SkvKeyWork work;
	char *text;

	begin(&work);
	insist(&work, skv_work_load(&work));
	text = skv_export_seal(work.keyring->id, work.held, passphrase);
	log_event(&work, "exported", NULL);
	return skv_work_end(&work, text);
}

static SkvHeldKeys *
open_export(const SkvKeyWork *work, const char *text, SkvBytes passphrase)
{
	SkvHeldKeys *keys = skv_secret_alloc(work->memory, sizeof(SkvHeldKeys));
	SkvExport parsed;

	if (!skv_export_parse(text, &parsed))
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_TEXT_REPRESENTATION), errmsg("invalid exported key"),
				 errhint("Give the whole text that securekv_export_key() returned.")));
	if (memcmp(parsed.header.keyring_id, work->keyring->id, SKV_KEYRING_ID_SIZE) != 0)
		ereport(
			ERROR,
			(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			 errmsg("the exported key is that of another database"),
			 errhint(
				 "A key opens only the database that it came from, and physical copies of that.")));
	if (!skv_export_open(&parsed, passphrase, keys))
		ereport(
			ERROR,
			(errcode(ERRCODE_INVALID_PASSWORD), errmsg("wrong passphrase for the exported key"),
			 errhint(
				 "Give the passphrase that it was exported with, and check that the text is unchanged.")));
	return keys;
}

/* Adds the keys that fit.  A standby may not have replayed the rotation that made the others. */
static void
hold_imported(SkvKeyWork *work, const SkvHeldKeys *keys)
{
	const SkvHeldKey *newest = &keys->keys[keys->count - 1];
	int fitting = 0;

	/* What is stored here may be older, and kept for a slot or the backup window. */
	if (work->held->count == 0)
		(void) skv_work_fetch(work, (SkvFetch){0});
	for (int i = 0; i < keys->count; i++)
	{
		const SkvFact *fact;

		skv_keyring_reach(work->keyring, keys->keys[i].generation);
		fact = skv_keyring_begun(work->keyring, keys->keys[i].generation);
		if (fact != NULL && skv_ratchet_fits(&keys->keys[i].key, fact))
		{
			skv_ratchet_hold(work->keyring, work->held, &keys->keys[i]);
			fitting++;
		}
	}

	if (fitting == 0 && newest->generation > work->keyring->current)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("the exported key is ahead of the data"),
						errdetail("It is of generation %llu, and the data of generation %llu.",
								  (unsigned long long) newest->generation,
								  (unsigned long long) work->keyring->current),
						errhint("Replay WAL past that rekey, or import an older key.")));
	if (fitting == 0 || !has_newest_key(work))
		ereport(
			ERROR,
			(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			 errmsg("the exported key is wrong for this data"),
			 errdetail("It is from before a rotation, or from another history of this database."),
			 errhint("Export the key again on the server that this data comes from.")));
}

/* The store that this server last chose, which may be known though its key no longer fits. */
static const char *
last_formula(const SkvKeyWork *work)
{
	const SkvEntry *newest = NULL;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->owner != SKV_OWNER_RIVAL &&
			entry->path != NULL && entry->fault == NULL &&
			entry->file->status.state == SKV_ENTRY_IN_USE &&
			(newest == NULL || entry->file->header.serial > newest->file->header.serial))
			newest = entry;
	}
	return newest ? newest->file->header.formula : "file";
}

static SkvStoreChoice *
last_store(SkvKeyWork *work, SkvBytes passphrase)
{
	SkvStoreChoice *present = skv_work_present_store(work, false);

	/* Nothing vouches for the passphrase of a key that does not fit, so the given one replaces it.
	 */
	return present ? present : choose(last_formula(work), passphrase, NULL);
}

static void
keep_brought_key(SkvKeyWork *work, const SkvStoreChoice *choice, const char *event)
{
	settle(work, choice, true);
	log_event(work, event, choice);
	warn_of_old_copy(work);
	skv_slot_set_locked(work->slot, false);
	skv_work_publish(work);
}

void
skv_keyring_import(const char *text, SkvBytes passphrase, const char *formula)
{
	SkvStoreChoice *choice;
	SkvKeyWork work;

	begin(&work);
	hold_imported(&work, open_export(&work, text, passphrase));
	insist(&work, skv_work_list(&work));
	choice = formula ? choose(skv_store_resolve(formula), passphrase, NULL)
					 : last_store(&work, passphrase);
	keep_brought_key(&work, choice, "imported");
	ereport(NOTICE, (errmsg("the key is now in key store %s", choice->formula)));
	skv_work_end(&work, NULL);
}

char *
skv_keyring_request(void)
{
	SkvKeyWork work;

	begin(&work);
	if (skv_slot_is_locked(work.slot) || skv_work_load(&work))
		return skv_work_end(&work, NULL);
	insist(&work, skv_work_list(&work));

	/* The fetch that failed has read the keyring as far back as the entries go. */
	return skv_work_end(&work, skv_keyring_lacks_key(work.keyring, work.entries)
								   ? skv_parcel_request(work.keyring->id)
								   : NULL);
}

char *
skv_keyring_send(const char *request)
{
	const SkvStoreChoice *present;
	SkvParcel *parcel;
	SkvKeyWork work;
	char *reply;

	begin(&work);
	insist(&work, skv_work_load(&work) && skv_work_list(&work));
	present = skv_work_present_store(&work, true);
	parcel = skv_secret_alloc(work.memory, sizeof(SkvParcel));
	parcel->keys = *work.held;
	if (present != NULL)
	{
		parcel->latch = present->latch;
		snprintf(parcel->formula, sizeof(parcel->formula), "%s", present->formula);
	}
	reply = skv_parcel_seal(work.keyring->id, request, parcel);
	log_event(&work, "sent", NULL);
	return skv_work_end(&work, reply);
}

/* Nobody watches this, so it never falls back on a plain file that neither server has chosen. */
static SkvStoreChoice *
store_for_parcel(SkvKeyWork *work, const SkvParcel *parcel, const char *formula)
{
	SkvStoreChoice *present = skv_work_present_store(work, false);
	const char *own = present ? present->formula : last_formula(work);
	SkvStoreChoice *choice = palloc0(sizeof(SkvStoreChoice));

	if (formula == NULL)
		formula = strcmp(own, "file") != 0 ? own : parcel->formula;
	choice->formula = *formula != '\0' ? skv_store_resolve(formula) : NULL;
	if (present != NULL && choice->formula != NULL && strcmp(own, choice->formula) == 0)
		return present;

	if (choice->formula != NULL && !skv_store_wants_passphrase(choice->formula))
		return choice;
	if (choice->formula == NULL || !skv_scrypt_cost_is_valid(parcel->latch.cost))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("no key store is known for the received securekv key"),
						errdetail("The sender has no store, or no passphrase for this server's."),
						errhint("Name another store, or call securekv_import_key().")));
	choice->latch = parcel->latch;
	return choice;
}

char *
skv_keyring_receive(const char *reply, const char *formula)
{
	const SkvStoreChoice *choice;
	const SkvParcel *parcel;
	SkvKeyWork work;

	begin(&work);
	parcel = skv_parcel_open(work.keyring->id, reply);
	hold_imported(&work, &parcel->keys);
	insist(&work, skv_work_list(&work));
	choice = store_for_parcel(&work, parcel, formula);
	keep_brought_key(&work, choice, "received");
	return skv_work_end(&work, choice->formula);
}

void
skv_keyring_claim(SkvBytes passphrase)
{
	SkvStoreChoice *choice;
	SkvKeyWork work;

	begin(&work);
	skv_wipe(work.held, sizeof(SkvHeldKeys));
	insist(&work, skv_work_fetch(&work, (SkvFetch){passphrase, true, true}));

	/* An entry that only the keyring recalls has lost its passphrase with its file. */
	choice = skv_work_present_store(&work, true);
	if (choice != NULL && !skv_scrypt_cost_is_valid(choice->latch.cost))
		choice = choose(choice->formula, passphrase, NULL);
	settle(&work, choice, false);
	log_event(&work, "claimed", choice);
	warn_of_old_copy(&work);

	skv_slot_set_locked(work.slot, false);
	skv_work_publish(&work);
	skv_work_end(&work, NULL);
}
