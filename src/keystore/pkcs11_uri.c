/*
 * pkcs11_uri.c
 *		Which PKCS#11 URIs may name a store.
 *
 * A store's name reaches views, the log, key files and WAL, and comes from SQL.
 * So it has only attributes that are known to hold no PIN and to load no library.
 */
#include "postgres.h"

#include "keystore/pkcs11_uri.h"

static const char *const path_attributes[] = {"token",
											  "serial",
											  "manufacturer",
											  "model",
											  "slot-id",
											  "slot-description",
											  "slot-manufacturer",
											  "library-description",
											  "library-manufacturer",
											  "library-version"};
static const char *const query_attributes[] = {"pin-source", "module-name"};

/* Bit i says that there is an attribute called names[i]; -1 that there is any other, or one twice.
 */
static int
attributes_of(char *list, const char *separator, const char *const *names, size_t count)
{
	int found = 0;
	char *rest;

	for (char *item = strtok_r(list, separator, &rest); item != NULL;
		 item = strtok_r(NULL, separator, &rest))
	{
		char *value = strchr(item, '=');
		size_t i = 0;

		if (value == NULL || strpbrk(value + 1, "=;?") != NULL)
			return -1;
		*value++ = '\0';
		while (i < count && strcmp(item, names[i]) != 0)
			i++;
		if (i == count || (found & (1 << i)) != 0)
			return -1;
		found |= *value != '\0' ? 1 << i : 0;
	}
	return found;
}

const char *
skv_pkcs11_uri_fault(const char *argument)
{
	char *path = pstrdup(argument);
	char *query = path + strcspn(path, "?");
	int in_path;
	int in_query;

	if (*query != '\0')
		*query++ = '\0';
	in_path = attributes_of(path, ";", path_attributes, lengthof(path_attributes));
	in_query = attributes_of(query, "&", query_attributes, lengthof(query_attributes));
	pfree(path);

	if (strcasestr(argument, "pin-value") != NULL)
		return "it has a pin-value, which views, logs and WAL would show";
	if (strcasestr(argument, "module-path") != NULL)
		return "it has a module-path, and only modules that are registered with p11-kit are loaded";
	if (strpbrk(argument, " \t\r\n") != NULL)
		return "it has a space, which must be written as %20";
	if (in_path < 0 || in_query < 0)
		return "it has an attribute that is unknown, repeated, or not of a token, slot or library";

	/* Else the PIN would be tried on whichever token is plugged in. */
	if ((in_path & 3) == 0)
		return "it has neither a token nor a serial";
	return (in_query & 1) == 0 ? "it has no pin-source" : NULL;
}

bool
skv_pkcs11_has_pin(const char *text)
{
	const char *uri = strcasestr(text, "pkcs11:");

	return uri != NULL && strcasestr(uri, "pin-value") != NULL;
}
