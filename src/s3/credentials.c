/*
 * credentials.c
 *		Reading AWS's credentials file.
 *
 * It is read for each request, so a renewed token needs no reload.  Nothing else is ever asked
 * for credentials: not the environment, not a program, and not a metadata service.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/fd.h"

#include "crypto/secret.h"
#include "s3/credentials.h"

#define MAX_FILE_SIZE (1024 * 1024)
#define REGION_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"

typedef struct Profile
{
	const char *name;
	bool found;
	SkvS3Credentials values;
} Profile;

/* NULL, with errno set, on failure.  Not through stdio, which would keep a copy. */
static char *
read_secret_file(const char *path)
{
	int file = OpenTransientFile(path, O_RDONLY | O_NONBLOCK | PG_BINARY);
	struct stat status;
	char *text = NULL;
	int error = EINVAL;

	if (file < 0)
		return NULL;
	if (fstat(file, &status) == 0 && S_ISREG(status.st_mode) && status.st_size <= MAX_FILE_SIZE)
	{
		text = skv_secret_alloc(CurrentMemoryContext, status.st_size + 1);
		if (read(file, text, status.st_size) < 0)
		{
			text = NULL;
			error = errno;
		}
	}
	CloseTransientFile(file);
	errno = error;
	return text;
}

static char *
strip(char *text)
{
	char *end = text + strlen(text);

	while (end > text && isspace((unsigned char) end[-1]))
		*--end = '\0';
	while (isspace((unsigned char) *text))
		text++;
	return text;
}

static void
set_value(SkvS3Credentials *values, const char *name, const char *value)
{
	if (*value == '\0')
		value = NULL;
	if (pg_strcasecmp(name, "aws_access_key_id") == 0)
		values->key_id = value;
	else if (pg_strcasecmp(name, "aws_secret_access_key") == 0)
		values->secret = value;
	else if (pg_strcasecmp(name, "aws_session_token") == 0)
		values->token = value;
	else if (pg_strcasecmp(name, "region") == 0)
		values->region = value;
	else if (pg_strcasecmp(name, "ca_bundle") == 0)
		values->ca_bundle = value;
}

/* Fills in two profiles, with pointers into the text.  Comments and unknown names match nothing. */
static void
parse_profiles(char *text, Profile *own, Profile *fallback)
{
	Profile *current = NULL;
	char *rest;

	if (strncmp(text, "\xEF\xBB\xBF", 3) == 0)
		text += 3;
	for (char *line = strtok_r(text, "\r\n", &rest); line; line = strtok_r(NULL, "\r\n", &rest))
	{
		char *name = strip(line);
		char *end = strchr(name, *name == '[' ? ']' : '=');

		if (end != NULL)
			*end = '\0';
		if (*name == '[')
		{
			name = strip(name + 1);
			current = strcmp(name, own->name) == 0		  ? own
					  : strcmp(name, fallback->name) == 0 ? fallback
														  : NULL;
			if (current != NULL)
				current->found = true;
		}
		else if (current != NULL && end != NULL)
			set_value(&current->values, strip(name), strip(end + 1));
	}
}

/* The region in a host name such as s3.eu-west-1.amazonaws.com; else the one that stores assume. */
static const char *
region_of_host(const char *host)
{
	const char *end = strstr(host, ".amazonaws.com");
	const char *start = end;

	while (start != NULL && start > host && start[-1] != '.')
		start--;
	return start != NULL && start > host ? pnstrdup(start, end - start) : "us-east-1";
}

/* Whether a value can stand in a header. */
static bool
is_printable(const char *value)
{
	while (value != NULL && *value != '\0')
	{
		if (*value <= ' ' || *value > '~')
			return false;
		value++;
	}
	return true;
}

bool
skv_s3_read_credentials(const SkvS3Store *store, SkvS3Credentials *credentials,
						SkvS3Failure *failure)
{
	Profile own = {.name = store->name};
	Profile fallback = {.name = "default"};
	const Profile *profile;
	char *text;

	if (skv_s3_credentials_file[0] == '\0')
		return skv_s3_fail(failure, SKV_S3_NOT_SET_UP, store->name,
						   "No credentials file is named.");
	text = read_secret_file(skv_s3_credentials_file);
	if (text == NULL)
		return skv_s3_fail(failure, SKV_S3_NOT_SET_UP, store->name,
						   "Could not read the credentials file: %m.");

	parse_profiles(text, &own, &fallback);
	profile = own.found ? &own : &fallback;
	*credentials = profile->values;
	if (!profile->found)
		return skv_s3_fail(failure, SKV_S3_NOT_SET_UP, store->name,
						   "The credentials file has neither [%s] nor [default].", store->name);
	if (credentials->key_id == NULL || credentials->secret == NULL)
		return skv_s3_fail(failure, SKV_S3_NOT_SET_UP, store->name,
						   "Profile [%s] needs aws_access_key_id and aws_secret_access_key.",
						   profile->name);

	if (credentials->region == NULL)
		credentials->region = region_of_host(store->host);
	if (!is_printable(credentials->key_id) || !is_printable(credentials->secret) ||
		!is_printable(credentials->token) ||
		credentials->region[strspn(credentials->region, REGION_CHARACTERS)] != '\0')
		return skv_s3_fail(failure, SKV_S3_NOT_SET_UP, store->name,
						   "A key, token or region in profile [%s] has a space or another "
						   "character that it cannot have.",
						   profile->name);
	return true;
}
