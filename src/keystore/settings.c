/*
 * settings.c
 *		The settings of the key stores.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"

#include "keystore/settings.h"

char *skv_key_directory;
char *skv_key_commands;
char *skv_key_stores;
int skv_key_store_timeout = 10000;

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
check_directory(char **setting, void **extra, GucSource source)
{
	if (is_absolute_path(*setting))
		return true;
	GUC_check_errdetail("The path must be absolute, and outside the data directory.");
	return false;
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
	DefineCustomStringVariable(
		"securekv.key_commands", "Programs that command:NAME key stores run.",
		"A list of the form \"name = /path, name = /path\".", &skv_key_commands, "", PGC_SIGHUP,
		GUC_SUPERUSER_ONLY | GUC_DISALLOW_IN_AUTO_FILE, check_pairs, NULL, NULL);
	DefineCustomStringVariable(
		"securekv.key_stores", "Short names for key stores, for use in formulas.",
		"A list of the form \"a = file:/path, b = command:vault\".", &skv_key_stores, "",
		PGC_SIGHUP, GUC_SUPERUSER_ONLY, check_pairs, NULL, NULL);
	DefineCustomIntVariable(
		"securekv.key_store_timeout", "Time that a key store has to answer one request.", NULL,
		&skv_key_store_timeout, 10000, 10, 3600 * 1000, PGC_SUSET, GUC_UNIT_MS, NULL, NULL, NULL);
}
