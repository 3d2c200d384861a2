/*
 * temp_crypt.c
 *		A directory for temporary files that the kernel encrypts, under a key that is never stored.
 *
 * This is Linux's fscrypt, which needs no privilege, but a file system that has
 * the feature.  The server's own directory becomes a link to ours, by which we
 * know that it is ours to remove.  Backups leave out both, for their names.
 */
#include "postgres.h"

#include <fcntl.h>
#include <linux/fscrypt.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/fd.h"
#include "storage/ipc.h"

#include "crypto/random.h"
#include "crypto/secret.h"
#include "planner/temp_crypt.h"

#define OUR_NAME "pgsql_tmp_securekv"
#define OUR_DIRECTORY "base/" OUR_NAME
#define SERVER_DIRECTORY "base/pgsql_tmp"

/* The kernel's name for this run's key, which is public.  Backends inherit it. */
static bool have_key = false;
static uint8 key_identifier[FSCRYPT_KEY_IDENTIFIER_SIZE];

static bool
control(const char *directory, unsigned long request, void *argument)
{
	int file = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	bool done = file >= 0 && ioctl(file, request, argument) == 0;
	int cause = errno;

	if (file >= 0)
		close(file);
	errno = cause;
	return done;
}

static bool
read_identifier(const char *directory, uint8 *identifier)
{
	struct fscrypt_get_policy_ex_arg found = {.policy_size = sizeof(found.policy)};

	if (!control(directory, FS_IOC_GET_ENCRYPTION_POLICY_EX, &found) ||
		found.policy.version != FSCRYPT_POLICY_V2)
		return false;
	memcpy(identifier, found.policy.v2.master_key_identifier, FSCRYPT_KEY_IDENTIFIER_SIZE);
	return true;
}

bool
skv_has_throwaway_key(const char *directory)
{
	uint8 identifier[FSCRYPT_KEY_IDENTIFIER_SIZE];

	return have_key && read_identifier(directory, identifier) &&
		   memcmp(identifier, key_identifier, sizeof(identifier)) == 0;
}

static void
remove_key(const uint8 *identifier)
{
	struct fscrypt_remove_key_arg removal = {.key_spec.type = FSCRYPT_KEY_SPEC_TYPE_IDENTIFIER};

	memcpy(removal.key_spec.u.identifier, identifier, FSCRYPT_KEY_IDENTIFIER_SIZE);
	(void) control("base", FS_IOC_REMOVE_ENCRYPTION_KEY, &removal);
}

static bool
add_key(void)
{
	union
	{
		struct fscrypt_add_key_arg request;
		uint8 bytes[sizeof(struct fscrypt_add_key_arg) + 2 * sizeof(SkvKey)];
	} key = {.request = {.key_spec.type = FSCRYPT_KEY_SPEC_TYPE_IDENTIFIER,
						 .raw_size = 2 * sizeof(SkvKey)}};
	bool added;

	skv_random_key((SkvKey *) key.request.raw);
	skv_random_key((SkvKey *) key.request.raw + 1);
	added = control("base", FS_IOC_ADD_ENCRYPTION_KEY, &key);
	memcpy(key_identifier, key.request.key_spec.u.identifier, sizeof(key_identifier));
	skv_wipe(&key, sizeof(key));
	return added;
}

/* Files can be removed without their key.  The key of a run that was killed is still loaded. */
static void
remove_directory(int code, Datum unused)
{
	uint8 identifier[FSCRYPT_KEY_IDENTIFIER_SIZE];
	uint8 inherited[FSCRYPT_KEY_IDENTIFIER_SIZE];
	char target[sizeof(OUR_NAME) + 1] = "";
	bool keyed = read_identifier(OUR_DIRECTORY, identifier) && !read_identifier("base", inherited);
	struct stat status;

	have_key = false;
	if (readlink(SERVER_DIRECTORY, target, sizeof(target) - 1) > 0 && strcmp(target, OUR_NAME) == 0)
		(void) unlink(SERVER_DIRECTORY);
	if (lstat(OUR_DIRECTORY, &status) == 0 && S_ISDIR(status.st_mode))
		(void) rmtree(OUR_DIRECTORY, true);
	if (keyed)
		remove_key(identifier);
}

static bool
make_directory(void)
{
	struct fscrypt_policy_v2 policy = {.version = FSCRYPT_POLICY_V2,
									   .contents_encryption_mode = FSCRYPT_MODE_AES_256_XTS,
									   .filenames_encryption_mode = FSCRYPT_MODE_AES_256_CTS};

	memcpy(policy.master_key_identifier, key_identifier, sizeof(key_identifier));
	if (MakePGDirectory(OUR_DIRECTORY) != 0 ||
		!control(OUR_DIRECTORY, FS_IOC_SET_ENCRYPTION_POLICY, &policy))
		return false;
	RemovePgTempFilesInDir(SERVER_DIRECTORY, true, false);
	return (rmdir(SERVER_DIRECTORY) == 0 || errno == ENOENT) &&
		   symlink(OUR_NAME, SERVER_DIRECTORY) == 0;
}

void
skv_renew_temp_directory(bool wanted)
{
	static bool renewed = false;
	struct stat status;

	/* When a backend has crashed, the postmaster still has its key. */
	if (renewed)
		return;
	renewed = true;
	remove_directory(0, 0);

	/* A link is the administrator's own arrangement. */
	if (!wanted || (lstat(SERVER_DIRECTORY, &status) == 0 && !S_ISDIR(status.st_mode)))
		return;
	have_key = add_key() && make_directory();
	if (have_key)
	{
		on_proc_exit(remove_directory, 0);
		return;
	}
	ereport(LOG, (errmsg("securekv could not have the kernel encrypt \"%s\": %m", SERVER_DIRECTORY),
				  errhint("Until that directory is protected, securekv.temp_files = protected acts "
						  "as deny.")));
	remove_directory(0, 0);
	remove_key(key_identifier);
}
