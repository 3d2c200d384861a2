/*
 * health.c
 *		The rows of securekv_health() that concern keys.
 */
#include "postgres.h"

#include <unistd.h>

#include "access/xlog.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "keyring/health.h"
#include "keyring/keyless.h"
#include "keyring/stored.h"
#include "keyring/upkeep.h"
#include "keystore/settings.h"
#include "keystore/store.h"

#define STANDBY_REMEDY                                                                             \
	"Run securekv-standby, or call securekv_import_key() with an export from the primary."

static void
report(List **findings, SkvSeverity severity, const char *problem, const char *remedy)
{
	skv_report(findings, (SkvFinding){severity, "key", problem, remedy});
}

static void
check_store(List **findings, const char *store)
{
	const SkvFormula *formula = skv_formula_parse(store);

	if (!skv_store_outlasts_directory(formula) && skv_disk_is_fleeting(skv_key_directory))
		report(
			findings, SKV_CRITICAL,
			"The key directory is on overlayfs or tmpfs, and may be lost with the container or at a reboot.",
			"Copy it to a volume that lasts, and set securekv.key_directory to that.");
	if (access(skv_key_directory, W_OK) != 0 && errno != ENOENT)
		report(
			findings, SKV_WARNING,
			"The key directory is read-only, as a mounted secret is, so no rekey can erase anything.",
			"Copy it to a writable volume, set securekv.key_directory to that, and destroy the original.");
	if (!skv_store_is_redundant(formula))
		report(
			findings, SKV_WARNING,
			psprintf("The key has one copy: its store, %s, cannot bear the loss of one place.",
					 store),
			"Move it with securekv_set_key_store() to two volumes that no backup covers, as in any(file:/mnt/keys1, file:/mnt/keys2).");
	if (skv_store_is_beside_data(formula))
		report(
			findings, SKV_WARNING,
			"The key is on the data's disk, so a thief or a snapshot of that disk gets both.",
			"Move it to another disk, a TPM, a passphrase or a key service with securekv_set_key_store().");
}

static void
check_stored_key(List **findings, const SkvStoredKey *key)
{
	static const char *const leftovers[] = {
		[SKV_KEY_FOREIGN] = "which this server did not write",
		[SKV_KEY_ORPHANED] = "whose database or extension is absent",
		[SKV_KEY_OTHER_HISTORY] = "which opens another history of its database",
		[SKV_KEY_UNREADABLE] = "whose file cannot be read"};
	const char *destroy =
		psprintf("If nothing needs it, call securekv_destroy_key('%s').", key->name);

	if (key->rotation_owed && key->database == MyDatabaseId)
		report(
			findings, SKV_WARNING,
			"The key was moved, and a remnant in its old store would open even what is written later.",
			RecoveryInProgress() ? "Import the key again after the primary's next rotation."
								 : "Call securekv_rotate_key().");
	if (key->opens_dropped)
		report(
			findings, SKV_WARNING,
			psprintf(
				"The key of the database with OID %u still opens a clone or template that was dropped.",
				key->database),
			"Call securekv_rekey() in that database.");
	if (key->state == SKV_KEY_DROPPED)
		report(findings, SKV_NOTICE,
			   psprintf("The dropped key %s opens old backups until %s.", key->name,
						timestamptz_to_str(key->dies_at)),
			   destroy);

	/* A standby knows of its primary's shares, and those are the primary's concern. */
	else if (key->state >= SKV_KEY_FOREIGN && !key->of_primary)
		report(findings, SKV_WARNING,
			   psprintf("There is a leftover key, %s, %s.", key->name, leftovers[key->state]),
			   destroy);
}

static void
check_keyless(List **findings, bool this_one_too)
{
	ListCell *cell;

	foreach (cell, skv_keyless_databases())
	{
		const char *name = get_database_name(lfirst_oid(cell));

		if (name != NULL && (this_one_too || lfirst_oid(cell) != MyDatabaseId))
			report(findings, SKV_CRITICAL,
				   psprintf("This %s lacks the key of database \"%s\".",
							RecoveryInProgress() ? "standby" : "primary", name),
				   RecoveryInProgress() ? STANDBY_REMEDY : SKV_KEYLESS_REMEDY);
	}
}

void
skv_check_keys(List **findings)
{
	SkvKeyringStatus status;
	bool has_key = skv_keyring_status(&status);
	const char *last = "";
	List *keys;
	char *failure = skv_stored_keys(&keys);
	ListCell *cell;

	if (!has_key)
		report(
			findings, SKV_WARNING,
			"This database has no key yet, since none could be made with the extension.",
			"Check securekv.key_directory and securekv.default_key_store. The first write makes the key.");
	else if (status.problem != NULL && RecoveryInProgress())
		report(findings, SKV_CRITICAL,
			   psprintf("This standby has no key to serve or take over with: %s", status.problem),
			   STANDBY_REMEDY " If the key is locked, call securekv_unlock().");
	else if (status.problem != NULL)
		report(findings, SKV_CRITICAL,
			   psprintf("No securekv table can be read: %s", status.problem), status.remedy);
	else if (status.alarm != NULL)
		report(findings, status.lost ? SKV_CRITICAL : SKV_WARNING, status.alarm, status.remedy);
	check_keyless(findings, status.problem != NULL && !RecoveryInProgress());
	if (status.store != NULL)
		check_store(findings, status.store);
	if (has_key && !RecoveryInProgress() && !XLogArchivingActive() && skv_backup_window == 0)
		report(
			findings, SKV_WARNING,
			"A rekey would leave no usable backup: WAL is not archived, and there is no backup window.",
			"Archive WAL, set securekv.backup_window, or take a backup after each rekey.");

	if (failure != NULL)
		report(findings, SKV_WARNING, failure, "Correct the directory, or securekv.key_directory.");
	foreach (cell, keys)
	{
		const SkvStoredKey *key = lfirst(cell);

		if (strcmp(key->key, last) != 0)
			check_stored_key(findings, key);
		last = key->key;
	}
}
