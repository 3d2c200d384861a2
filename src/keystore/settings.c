/*
 * settings.c
 *		The settings of keys and their stores.
 */
#include "postgres.h"

#include <limits.h>
#include <unistd.h>

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/timestamp.h"

#include "keystore/disk.h"
#include "keystore/formula.h"
#include "keystore/pkcs11_uri.h"
#include "keystore/settings.h"

char *skv_key_directory;
char *skv_key_commands;
bool skv_key_commands_list;
char *skv_key_stores;
char *skv_default_key_store;
bool skv_derive_clone_keys;
int skv_key_store_timeout = 10000;
int skv_backup_window;
int skv_dropped_key_grace = 7 * SECS_PER_DAY;
int skv_key_check_interval = SECS_PER_MINUTE;

/* A rekey writes four times, so ten years of them at this pace make 467,000 writes. */
int skv_tpm_rekey_spacing = 45 * SECS_PER_MINUTE;

static GucSource last_directory_source;
static bool directory_is_default;

static char *
trim(char *text)
{
	size_t len;

	text += strspn(text, " \t");
	for (len = strlen(text); len > 0 && strchr(" \t", text[len - 1]); len--)
		text[len - 1] = '\0';
	return text;
}

/* Cuts the first pair off a list.  A value with a comma in it stands in double quotes. */
static bool
take_pair(char **list, char **name, char **value)
{
	char *equals = strpbrk(*list, "=,");
	char *end;

	if (equals == NULL || *equals != '=')
		return false;
	*equals = '\0';
	*name = trim(*list);
	*value = equals + 1 + strspn(equals + 1, " \t");

	if (**value == '"')
	{
		end = strchr(++*value, '"');
		if (end == NULL)
			return false;
		*end++ = '\0';
		end += strspn(end, " \t");
	}
	else
		end = *value + strcspn(*value, ",");

	if (*end == ',')
		*end++ = '\0';
	else if (*end != '\0')
		return false;
	*list = end;
	*value = trim(*value);
	return **name != '\0' && **value != '\0';
}

char *
skv_setting_lookup(const char *setting, const char *name)
{
	char *list = pstrdup(setting ? setting : "");
	char *candidate;
	char *value;

	while (take_pair(&list, &candidate, &value))
	{
		if (strcmp(candidate, name) == 0)
			return value;
	}
	return NULL;
}

/* The usual message would quote the value. */
static bool
refuse_pin(const char *setting)
{
	if (!skv_pkcs11_has_pin(setting))
		return false;
	GUC_check_errmsg("a setting must not hold a PIN");
	GUC_check_errdetail(
		"securekv.default_key_store or securekv.key_stores has a pin-value, and is not set.");
	GUC_check_errhint("Put the PIN in a file, and name that with pin-source.");
	return true;
}

static bool
check_pairs(char **setting, void **extra, GucSource source)
{
	char *copy = pstrdup(*setting);
	char *list = trim(copy);
	char *name;
	char *value;
	bool valid = true;

	while (valid && *list != '\0')
		valid = take_pair(&list, &name, &value);
	pfree(copy);
	if (!valid)
		GUC_check_errdetail("Expected a list of the form \"name = value, name = value\".");
	return valid;
}

static bool
check_stores(char **setting, void **extra, GucSource source)
{
	return !refuse_pin(*setting) && check_pairs(setting, extra, source);
}

static bool
check_directory(char **setting, void **extra, GucSource source)
{
	last_directory_source = source;
	if (is_absolute_path(*setting))
		return true;
	GUC_check_errdetail("The path must be absolute, and outside the data directory.");
	return false;
}

static bool
check_formula(char **setting, void **extra, GucSource source)
{
	const char *problem;

	if (refuse_pin(*setting))
		return false;
	if (skv_formula_try_parse(*setting, &problem) != NULL)
		return true;
	GUC_check_errdetail("%s", problem);
	return false;
}

char *
skv_default_directory_hazard(void)
{
	if (!directory_is_default || !skv_disk_is_fleeting(skv_key_directory))
		return NULL;
	return psprintf(
		"The default key directory, \"%s\", is on overlayfs or tmpfs, and the data is not. "
		"Set securekv.key_directory to a directory that lasts, such as a volume of its own.",
		skv_key_directory);
}

static void
define_period(const char *name, const char *description, int *seconds, GucContext context)
{
	DefineCustomIntVariable(name, description, NULL, seconds, *seconds, 0, INT_MAX, context,
							GUC_UNIT_S, NULL, NULL, NULL);
}

void
skv_keystore_init(void)
{
	static char beside_data[MAXPGPATH + sizeof(".keys")];

	snprintf(beside_data, sizeof(beside_data), "%s.keys", DataDir);
	DefineCustomStringVariable("securekv.key_directory", "Directory of this server's key files.",
							   "It must lie outside the data directory and every tablespace.",
							   &skv_key_directory, beside_data, PGC_POSTMASTER, GUC_SUPERUSER_ONLY,
							   check_directory, NULL, NULL);
	directory_is_default = last_directory_source == PGC_S_DEFAULT;
	DefineCustomStringVariable(
		"securekv.key_commands", "Programs that command:NAME key stores run.",
		"A list of the form \"name = /path, name = /path\".", &skv_key_commands, "", PGC_SIGHUP,
		GUC_SUPERUSER_ONLY | GUC_DISALLOW_IN_AUTO_FILE, check_pairs, NULL, NULL);
	DefineCustomBoolVariable(
		"securekv.key_commands_list", "Whether those programs are asked to list their shares.",
		"Shares that a copy of this server has stored then count as pending erasure.",
		&skv_key_commands_list, false, PGC_SIGHUP, 0, NULL, NULL, NULL);
	DefineCustomStringVariable(
		"securekv.key_stores", "Short names for key stores, for use in formulas.",
		"A list of the form \"a = file:/path, b = command:vault\".", &skv_key_stores, "",
		PGC_SIGHUP, GUC_SUPERUSER_ONLY, check_stores, NULL, NULL);
	DefineCustomIntVariable(
		"securekv.key_store_timeout", "Time that a key store has to answer one request.", NULL,
		&skv_key_store_timeout, 10000, 10, 3600 * 1000, PGC_SUSET, GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomStringVariable(
		"securekv.default_key_store", "Store or formula for a database's first key.", NULL,
		&skv_default_key_store, "file", PGC_SUSET, GUC_SUPERUSER_ONLY, check_formula, NULL, NULL);
	DefineCustomBoolVariable(
		"securekv.derive_clone_keys",
		"Derives a clone's key from its template's, so that any standby can follow.",
		"That is done anyway while a standby is connected or has a slot.", &skv_derive_clone_keys,
		false, PGC_SIGHUP, 0, NULL, NULL, NULL);
	define_period("securekv.backup_window", "How long old generations stay readable after a rekey.",
				  &skv_backup_window, PGC_SIGHUP);
	define_period("securekv.dropped_key_grace",
				  "How long the key of a dropped database or extension is kept.",
				  &skv_dropped_key_grace, PGC_SUSET);
	define_period("securekv.key_check_interval",
				  "Time between checks that each loaded key is still stored.",
				  &skv_key_check_interval, PGC_SIGHUP);
	define_period("securekv.tpm_rekey_spacing",
				  "Least time between the workers' rekeys for each share in a TPM.",
				  &skv_tpm_rekey_spacing, PGC_SIGHUP);

	if (access(skv_key_directory, F_OK) == 0 && skv_default_directory_hazard() != NULL)
		ereport(WARNING, (errmsg("securekv keys may be lost with this container or at a reboot"),
						  errdetail_internal("%s", skv_default_directory_hazard()),
						  errhint("Copy the key files there first.")));
}
