/*
 * directory.c
 *		The key directory: which entries it holds, and whose they are.
 *
 * An entry's file is named KEYRING-DATABASE-ID.key.
 *
 * A restored copy or a standby is the same as its original in everything that
 * the data directory holds, so a server is known by where it is (K1).  An entry
 * is another server's if it was written into this very directory for a data
 * directory that still exists and is not ours.  Otherwise, if anything about
 * the place has changed, the directory was copied or moved.
 */
#include "postgres.h"

#include <limits.h>
#include <sys/stat.h>

#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"

#include "crypto/secret.h"
#include "keystore/directory.h"
#include "keystore/disk.h"
#include "keystore/settings.h"

#define HEX_DIGITS "0123456789abcdef"
#define KEYRING_DIGITS ((size_t) 2 * SKV_ENTRY_KEYRING_ID_SIZE)
#define ID_DIGITS ((size_t) 2 * SKV_ENTRY_ID_SIZE)

typedef struct Place
{
	char data_directory[SKV_ENTRY_PATH_SIZE];
	char key_directory[SKV_ENTRY_PATH_SIZE];
	uint64 inode; /* of the key directory */
	char machine[32];
} Place;

static void
resolve(const char *path, char out[SKV_ENTRY_PATH_SIZE])
{
	char real[PATH_MAX];

	strlcpy(out, realpath(path, real) ? real : path, SKV_ENTRY_PATH_SIZE);
}

static void
find_place(Place *place)
{
	struct stat status;
	size_t size;

	memset(place, 0, sizeof(*place));
	resolve(DataDir, place->data_directory);
	resolve(skv_key_directory, place->key_directory);
	if (stat(skv_key_directory, &status) == 0)
		place->inode = status.st_ino;
	(void) skv_disk_read("/etc/machine-id", place->machine, sizeof(place->machine), &size);
}

void
skv_directory_owner(uint8 owner[SKV_OWNER_SIZE])
{
	uint8 hash[SKV_HASH_SIZE];
	Place place;

	find_place(&place);
	skv_hash(skv_bytes(&place, sizeof(place)), hash);
	memcpy(owner, hash, SKV_OWNER_SIZE);
}

void
skv_directory_stamp(SkvEntryFile *file)
{
	resolve(DataDir, file->header.data_directory);
	resolve(skv_key_directory, file->header.key_directory);
	skv_directory_owner(file->status.owner);
}

bool
skv_directory_is_home(const SkvEntryHeader *header)
{
	Place place;

	find_place(&place);
	return strcmp(header->data_directory, place.data_directory) == 0 &&
		   strcmp(header->key_directory, place.key_directory) == 0;
}

static bool
same_directory(const char *a, const char *b)
{
	struct stat first;
	struct stat second;

	return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
		   first.st_ino == second.st_ino;
}

static SkvOwner
judge_owner(const SkvEntryFile *file, const uint8 *self)
{
	const SkvEntryHeader *header = &file->header;
	struct stat status;

	if (memcmp(file->status.owner, self, SKV_OWNER_SIZE) == 0)
		return SKV_OWNER_SELF;
	if (same_directory(header->key_directory, skv_key_directory) &&
		!same_directory(header->data_directory, DataDir) &&
		(stat(psprintf("%s/global/pg_control", header->data_directory), &status) == 0 ||
		 errno != ENOENT))
		return SKV_OWNER_OTHER;
	return SKV_OWNER_COPY;
}

char *
skv_directory_entry_name(const SkvEntryHeader *header)
{
	char keyring[KEYRING_DIGITS + 1] = {0};
	char id[ID_DIGITS + 1] = {0};

	hex_encode((const char *) header->keyring_id, sizeof(header->keyring_id), keyring);
	hex_encode((const char *) header->id, sizeof(header->id), id);
	return psprintf("%s-%u-%s", keyring, header->database, id);
}

static bool
parse_name(const char *name, SkvEntry *entry)
{
	const char *database = name + KEYRING_DIGITS + 1;
	size_t digits;

	if (strspn(name, HEX_DIGITS) != KEYRING_DIGITS || name[KEYRING_DIGITS] != '-')
		return false;
	digits = strspn(database, "0123456789");
	if (digits == 0 || database[digits] != '-' ||
		strspn(database + digits + 1, HEX_DIGITS) != ID_DIGITS ||
		strcmp(database + digits + 1 + ID_DIGITS, ".key") != 0)
		return false;
	hex_decode(name, KEYRING_DIGITS, (char *) entry->keyring_id);
	entry->database = atooid(database);
	return true;
}

/* False if the file has gone since the directory was read. */
static bool
read_entry(SkvEntry *entry, const uint8 *self)
{
	SkvEntryForm form;
	size_t size;

	entry->file = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvEntryFile));
	if (!skv_disk_read(entry->path, entry->file, sizeof(SkvEntryFile), &size))
	{
		if (errno == ENOENT)
			return false;
		entry->fault = psprintf("could not be read: %m");
		return true;
	}

	form = skv_entry_file_parse(entry->file, size, &entry->formula);
	entry->debris = form == SKV_ENTRY_DAMAGED;
	if (form == SKV_ENTRY_DAMAGED)
		entry->fault = "is damaged";
	else if (form == SKV_ENTRY_TOO_NEW)
		entry->fault = "was written by a later version of securekv";
	else if (memcmp(entry->file->header.keyring_id, entry->keyring_id, sizeof(entry->keyring_id)) !=
				 0 ||
			 entry->file->header.database != entry->database)
		entry->fault = "holds the wrong key: that of another database";
	else
		entry->owner = judge_owner(entry->file, self);
	return true;
}

static char *
check_place(void)
{
	if (!skv_disk_is_with_data(skv_key_directory))
		return NULL;
	return psprintf(
		"Key directory \"%s\" lies inside the data directory or a tablespace, where backups would copy it.",
		skv_key_directory);
}

char *
skv_directory_list(const uint8 *keyring_id, List **entries)
{
	char *failure = check_place();
	uint8 self[SKV_OWNER_SIZE];
	const struct dirent *file;
	DIR *directory;

	*entries = NIL;
	if (failure != NULL)
		return failure;
	skv_directory_owner(self);
	directory = AllocateDir(skv_key_directory);
	if (directory == NULL)
		return errno == ENOENT
				   ? NULL
				   : psprintf("Could not open key directory \"%s\": %m.", skv_key_directory);

	for (errno = 0; (file = readdir(directory)) != NULL; errno = 0)
	{
		SkvEntry *entry = palloc0(sizeof(SkvEntry));

		if (!parse_name(file->d_name, entry) ||
			(keyring_id != NULL &&
			 memcmp(entry->keyring_id, keyring_id, sizeof(entry->keyring_id)) != 0))
			continue;
		entry->path = psprintf("%s/%s", skv_key_directory, file->d_name);
		if (read_entry(entry, self))
			*entries = lappend(*entries, entry);
	}
	if (errno != 0)
		failure = psprintf("Could not read key directory \"%s\": %m.", skv_key_directory);
	FreeDir(directory);
	return failure;
}

char *
skv_directory_prepare(void)
{
	char *failure = check_place();

	if (failure == NULL && !skv_disk_make_directory(skv_key_directory))
		failure = psprintf("Could not create key directory \"%s\": %m.", skv_key_directory);
	return failure;
}
