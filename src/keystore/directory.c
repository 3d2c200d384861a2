/*
 * directory.c
 *		The key directory: which entries it holds, and whose they are.
 *
 * An entry's file is named KEYRING-DATABASE-ID.key.
 *
 * A restored copy or a standby is the same as its original in everything that
 * the data directory holds, so a server is known by where it is, and by the
 * identity of that directory (K1).  A file says who wrote it, and which file that
 * was.  No answer here destroys anything, and each doubt ends in "not ours".
 */
#include "postgres.h"

#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"

#include "crypto/secret.h"
#include "keystore/directory.h"
#include "keystore/disk.h"
#include "keystore/settings.h"

#define HEX_DIGITS "0123456789abcdef"
#define KEYRING_DIGITS ((size_t) 2 * SKV_ENTRY_KEYRING_ID_SIZE)
#define ID_DIGITS ((size_t) 2 * sizeof(uint64))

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

	snprintf(out, SKV_ENTRY_PATH_SIZE, "%s", realpath(path, real) ? real : path);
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
skv_directory_sign(SkvEntryStatus *status)
{
	uint8 hash[SKV_HASH_SIZE];
	Place place;

	find_place(&place);
	skv_hash(skv_bytes(&place, sizeof(place)), hash);
	memcpy(status->owner, hash, SKV_OWNER_SIZE);
	status->data_directory = skv_disk_identify(DataDir);
}

void
skv_directory_locate(SkvEntryHeader *header)
{
	resolve(DataDir, header->data_directory);
	resolve(skv_key_directory, header->key_directory);
}

static bool
same_directory(const char *a, const char *b)
{
	struct stat first;
	struct stat second;

	return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
		   first.st_ino == second.st_ino;
}

/* Whether an entry's data directory is not ours, and may have a file of this name. */
static bool
other_server_has(const SkvEntryHeader *header, const char *name)
{
	struct stat status;

	return !same_directory(header->data_directory, DataDir) &&
		   (stat(psprintf("%s/%s", header->data_directory, name), &status) == 0 || errno != ENOENT);
}

bool
skv_directory_writer_is_running(const SkvEntry *entry)
{
	return entry->path != NULL && entry->fault == NULL && entry->owner != SKV_OWNER_SELF &&
		   other_server_has(&entry->file->header, "postmaster.pid");
}

static SkvOwner
judge_owner(const SkvEntry *entry, const SkvEntryStatus *self)
{
	const SkvEntryHeader *header = &entry->file->header;
	const SkvEntryStatus *status = &entry->file->status;
	bool legacy = skv_entry_is_legacy(entry);
	bool same_file = skv_disk_may_be_same(status->file, skv_disk_identify(entry->path));
	bool same_place = memcmp(status->owner, self->owner, SKV_OWNER_SIZE) == 0;
	bool same_keys = same_directory(header->key_directory, skv_key_directory);
	bool same_data = legacy || skv_disk_may_be_same(status->data_directory, self->data_directory);

	if (same_place && same_data)
		return SKV_OWNER_SELF;
	if (same_keys && other_server_has(header, "global/pg_control"))
		return SKV_OWNER_RIVAL;

	/*
	 * Nobody has handed this file over, and a snapshot of a disk keeps the data's identity.
	 * A file of version 0.1.0 cannot show that it is a copy.
	 */
	if (same_keys && (same_file || legacy))
		return same_place ? SKV_OWNER_PREDECESSOR : SKV_OWNER_OTHER;

	/* Both directories were moved or copied; or this file was; or it left a server that we can see.
	 */
	if (!entry->linked && (same_data || !same_file ||
						   (other_server_has(header, "global/pg_control") &&
							access(header->key_directory, F_OK) != 0 && errno == ENOENT)))
		return SKV_OWNER_COPY;
	return same_place && same_file ? SKV_OWNER_PREDECESSOR : SKV_OWNER_OTHER;
}

char *
skv_directory_entry_name(const SkvEntryHeader *header)
{
	char keyring[KEYRING_DIGITS + 1] = {0};
	char id[ID_DIGITS + 1] = {0};

	hex_encode((const char *) header->keyring_id, sizeof(header->keyring_id), keyring);
	hex_encode((const char *) &header->id, sizeof(header->id), id);
	return psprintf("%s-%u-%s", keyring, header->database, id);
}

const char *
skv_directory_parse_name(const char *name, SkvEntryHeader *header)
{
	const char *database;
	const char *id;

	if (strspn(name, HEX_DIGITS) != KEYRING_DIGITS || name[KEYRING_DIGITS] != '-')
		return NULL;
	database = name + KEYRING_DIGITS + 1;
	id = database + strspn(database, "0123456789");
	if (id == database || *id++ != '-' || strspn(id, HEX_DIGITS) != ID_DIGITS)
		return NULL;
	hex_decode(name, KEYRING_DIGITS, (char *) header->keyring_id);
	hex_decode(id, ID_DIGITS, (char *) &header->id);
	header->database = atooid(database);
	return id + ID_DIGITS;
}

static bool
holds_no_key(const SkvEntryFile *file, size_t size)
{
	const char *bytes = (const char *) file;

	return size <= offsetof(SkvEntryFile, cells) ||
		   (size <= sizeof(*file) && bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* False if the file has gone since the directory was read. */
static bool
read_entry(SkvEntry *entry, const SkvEntryStatus *self)
{
	SkvEntryForm form;
	size_t size;

	entry->owner = SKV_OWNER_OTHER;
	entry->linked = skv_disk_is_linked(entry->path);
	entry->file = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvEntryFile));
	if (!skv_disk_read(entry->path, entry->file, sizeof(SkvEntryFile), &size))
	{
		if (errno == ENOENT)
			return false;
		entry->fault = psprintf("could not be read: %m");
		return true;
	}

	form = skv_entry_file_parse(entry->file, size, &entry->formula);
	entry->blank = form == SKV_ENTRY_DAMAGED && holds_no_key(entry->file, size);
	if (form == SKV_ENTRY_DAMAGED)
		entry->fault = "is damaged";
	else if (form == SKV_ENTRY_TOO_NEW)
		entry->fault = "was written by a later version of securekv";
	else if (memcmp(entry->file->header.keyring_id, entry->keyring_id, sizeof(entry->keyring_id)) !=
				 0 ||
			 entry->file->header.database != entry->database)
		entry->fault = "holds the wrong key: that of another database";
	else
		entry->owner = judge_owner(entry, self);
	entry->linked &= entry->owner != SKV_OWNER_SELF;

	/* Version 0.1.0 wrote every first key to "file". */
	if (entry->fault == NULL && skv_entry_is_legacy(entry) && entry->file->header.ratchet == 1 &&
		strcmp(entry->file->header.formula, "file") != 0)
		entry->file->status.flags |= SKV_ENTRY_MOVED;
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
	SkvEntryStatus self;
	SkvEntryHeader named;
	const struct dirent *file;
	DIR *directory;

	*entries = NIL;
	if (failure != NULL)
		return failure;
	skv_directory_sign(&self);
	directory = AllocateDir(skv_key_directory);
	if (directory == NULL)
		return errno == ENOENT
				   ? NULL
				   : psprintf("Could not open key directory \"%s\": %m.", skv_key_directory);

	for (errno = 0; (file = readdir(directory)) != NULL; errno = 0)
	{
		const char *rest = skv_directory_parse_name(file->d_name, &named);
		SkvEntry *entry;

		if (rest == NULL || strcmp(rest, ".key") != 0 ||
			(keyring_id != NULL &&
			 memcmp(named.keyring_id, keyring_id, sizeof(named.keyring_id)) != 0))
			continue;
		entry = palloc0(sizeof(SkvEntry));
		entry->name = pnstrdup(file->d_name, rest - file->d_name);
		entry->path = psprintf("%s/%s", skv_key_directory, file->d_name);
		memcpy(entry->keyring_id, named.keyring_id, sizeof(named.keyring_id));
		entry->database = named.database;
		if (read_entry(entry, &self))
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
