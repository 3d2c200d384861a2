/*
 * stores.c
 *		The settings that name object stores, and the syntax of an address.
 *
 * An address is parsed here and put together again, from characters that mean
 * the same to every parser.  So libcurl cannot find another host in it than we did.
 */
#include "postgres.h"

#include <arpa/inet.h>

#include "utils/guc.h"

#include "s3/failure.h"
#include "s3/stores.h"

#define SPACES " \t\n"
#define DIGITS "0123456789"
#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS
#define MAX_ADDRESS 512

char *skv_s3_credentials_file;
int skv_s3_timeout_ms = 15000;
int skv_s3_retries = 4;

static char *stores_setting;

/* Takes the longest run of the given characters off a text. */
static char *
take(const char **text, const char *characters)
{
	size_t len = strspn(*text, characters);

	*text += len;
	return pnstrdup(*text - len, len);
}

static bool
take_word(const char **text, const char *word)
{
	if (strncmp(*text, word, strlen(word)) != 0)
		return false;
	*text += strlen(word);
	return true;
}

static bool
is_loopback(const char *host)
{
	struct in_addr address;

	if (inet_pton(AF_INET, host, &address) == 1)
		return ntohl(address.s_addr) >> 24 == 127;
	return strcmp(host, "[::1]") == 0 || strcmp(host, "localhost") == 0;
}

/* NULL unless a host comes next, with a valid port or none. */
static char *
take_host(const char **text)
{
	char *host;

	if (take_word(text, "["))
	{
		host = psprintf("[%s]", take(text, DIGITS "abcdefABCDEF:."));
		if (!take_word(text, "]"))
			return NULL;
	}
	else
		host = take(text, ALPHANUMERIC "-._");

	if (take_word(text, ":"))
	{
		long port = strtol(take(text, DIGITS), NULL, 10);

		if (port < 1 || port > PG_UINT16_MAX)
			return NULL;
	}
	return host[0] != '\0' ? host : NULL;
}

/* Takes a slash and the segment of a path after it.  NULL if there is none, or only dots. */
static char *
take_segment(const char **text)
{
	const char *rest = *text;
	char *segment = take_word(&rest, "/") ? take(&rest, ALPHANUMERIC "-._") : "";

	if (segment[strspn(segment, ".")] == '\0')
		return NULL;
	*text = rest;
	return segment;
}

/* Each of these returns what is wrong, or NULL.  They never quote: a text may hold a password. */
static const char *
parse_address(const char **text, SkvS3Store *store)
{
	const char *start = *text;
	bool plain = take_word(text, "http://");
	const char *segment;

	if (!plain && !take_word(text, "https://"))
		return "An address must start with \"https://\".";
	store->host = take_host(text);
	if (store->host == NULL || take_segment(text) == NULL)
		return "An address has the form https://host[:port]/bucket[/prefix], with no credentials.";
	if (plain && !is_loopback(store->host))
		return "Only a loopback address may be reached without TLS.";

	store->bucket = pnstrdup(start, *text - start);
	store->prefix = "";
	while ((segment = take_segment(text)) != NULL)
		store->prefix = psprintf("%s%s/", store->prefix, segment);
	(void) take_word(text, "/");
	return *text - start > MAX_ADDRESS ? "An address is too long." : NULL;
}

static const char *
parse_store(const char **text, SkvS3Store *store)
{
	const char *problem;

	store->name = take(text, ALPHANUMERIC "_-");
	*text += strspn(*text, SPACES);
	if (store->name[0] == '\0' || !take_word(text, "="))
		return "Expected a list of the form \"name = address, name = address\".";
	if (strlen(store->name) >= NAMEDATALEN)
		return "A name is too long.";

	*text += strspn(*text, SPACES);
	problem = parse_address(text, store);
	*text += strspn(*text, SPACES);
	if (problem == NULL && **text != '\0' && !take_word(text, ","))
		return "A bucket and a prefix may hold only letters, digits and \"-._/\".";
	return problem;
}

static SkvS3Store *
find_in(const List *stores, const char *name)
{
	ListCell *cell;

	foreach (cell, stores)
	{
		if (strcmp(((SkvS3Store *) lfirst(cell))->name, name) == 0)
			return lfirst(cell);
	}
	return NULL;
}

static const char *
parse_stores(const char *text, List **stores)
{
	*stores = NIL;
	while (*(text += strspn(text, SPACES)) != '\0')
	{
		SkvS3Store *store = palloc0(sizeof(SkvS3Store));
		const char *problem = parse_store(&text, store);

		if (problem != NULL)
			return problem;
		if (find_in(*stores, store->name) != NULL)
			return "A name is given twice.";
		*stores = lappend(*stores, store);
	}
	return NULL;
}

List *
skv_s3_stores(void)
{
	List *stores;

	(void) parse_stores(stores_setting != NULL ? stores_setting : "", &stores);
	return stores;
}

SkvS3Store *
skv_s3_find_store(const char *name)
{
	return find_in(skv_s3_stores(), name);
}

SkvS3Store *
skv_s3_look_up_store(const char *name, SkvS3Failure *failure)
{
	SkvS3Store *store = skv_s3_find_store(name);

	if (store == NULL)
		skv_s3_fail(failure, SKV_S3_NOT_SET_UP, name, "No store has that name.");
	return store;
}

void
skv_s3_require_store(const char *name)
{
	SkvS3Failure failure;

	if (skv_s3_look_up_store(name, &failure) == NULL)
		skv_s3_raise(&failure);
}

static bool
check_stores(char **setting, void **extra, GucSource source)
{
	List *stores;
	const char *problem = parse_stores(*setting, &stores);

	if (problem == NULL)
		return true;
	GUC_check_errmsg("invalid value for parameter \"securekv.object_stores\"");
	GUC_check_errdetail("%s", problem);
	return false;
}

static bool
check_credentials_file(char **setting, void **extra, GucSource source)
{
	if (**setting == '\0' || is_absolute_path(*setting))
		return true;
	GUC_check_errmsg("invalid value for parameter \"securekv.object_credentials\"");
	GUC_check_errdetail("It must be the absolute path of a file.");
	return false;
}

void
skv_s3_init(void)
{
	const int file_only = GUC_SUPERUSER_ONLY | GUC_DISALLOW_IN_AUTO_FILE;

	DefineCustomStringVariable("securekv.object_stores", "Object stores that may hold packs.",
							   "A list of the form \"name = https://host/bucket/prefix, ...\".",
							   &stores_setting, "", PGC_SIGHUP, file_only, check_stores, NULL,
							   NULL);
	DefineCustomStringVariable(
		"securekv.object_credentials", "File of credentials for object stores, in AWS's format.",
		"A store uses the profile of its name, or else [default].", &skv_s3_credentials_file, "",
		PGC_SIGHUP, file_only, check_credentials_file, NULL, NULL);
	DefineCustomIntVariable("securekv.object_timeout",
							"Time that an object store has to answer, and for each further 64 kB.",
							NULL, &skv_s3_timeout_ms, skv_s3_timeout_ms, 10, 3600 * 1000, PGC_SUSET,
							GUC_UNIT_MS, NULL, NULL, NULL);
	DefineCustomIntVariable(
		"securekv.object_retries", "How often a failed request to an object store is tried again.",
		NULL, &skv_s3_retries, skv_s3_retries, 0, 100, PGC_SUSET, 0, NULL, NULL, NULL);
}
