/*
 * pkcs11_pin.c
 *		A token's PIN file, and the memory that the token has refused it.
 *
 * A few wrong PINs lock a token, or erase it, and every session and worker asks
 * for the key by itself.  So they take turns, and a refusal is noted in the key
 * directory, where it outlasts restarts.  It stands until the PIN file changes.
 */
#include "postgres.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/hashfn.h"

#include "keystore/child.h"
#include "keystore/disk.h"
#include "keystore/pkcs11_pin.h"
#include "keystore/settings.h"

/* The server's own rule for its TLS key, which also suits a mounted secret. */
static bool
is_private(const struct stat *status)
{
	mode_t forbidden = status->st_uid == 0 ? S_IWGRP | S_IXGRP | S_IRWXO : S_IRWXG | S_IRWXO;

	return (status->st_uid == 0 || status->st_uid == geteuid()) &&
		   (status->st_mode & forbidden) == 0;
}

static bool
refuse(const SkvPin *pin, const char *why)
{
	(void) skv_child_fail("its PIN file \"%s\" %s", pin->path, why);
	return false;
}

bool
skv_pin_read(const char *source, SkvPin *pin)
{
	struct stat status;
	ssize_t len;
	int fd;

	pin->path = source + (strncmp(source, "file:", 5) == 0 ? 5 : 0);
	if (!is_absolute_path(pin->path))
	{
		(void) skv_child_fail("its pin-source is not the absolute path of a file");
		return false;
	}
	if (skv_disk_is_with_data(pin->path))
		return refuse(pin, "lies inside the data directory or a tablespace");

	/* The descriptor, and so the lock, lasts as long as the process. */
	fd = open(pin->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (fd >= 0)
		(void) flock(fd, LOCK_EX);
	if (fd < 0 || fstat(fd, &status) != 0 || (len = read(fd, pin->bytes, sizeof(pin->bytes))) < 0)
	{
		(void) skv_child_fail("its PIN file \"%s\" could not be read: %m", pin->path);
		return false;
	}
	if (!S_ISREG(status.st_mode) || !is_private(&status))
		return refuse(pin, "must be the server's user's with mode 0600, or root's with mode 0640");

	for (pin->len = len; pin->len > 0; pin->len--)
	{
		if (pin->bytes[pin->len - 1] != '\n' && pin->bytes[pin->len - 1] != '\r')
			break;
	}
	if (pin->len == 0 || len > SKV_PIN_SIZE)
		return refuse(pin, "is empty, or too long");
	pin->stamp[0] = (int64) status.st_ino;
	pin->stamp[1] = status.st_mtim.tv_sec;
	pin->stamp[2] = status.st_mtim.tv_nsec;
	return true;
}

static void
name_note(const SkvPin *pin, SkvBytes token, char path[MAXPGPATH])
{
	uint64 hash = hash_bytes_extended((const uint8 *) pin->path, (int) strlen(pin->path), 0);

	snprintf(path, MAXPGPATH, "%s/refused-pin-%016llx", skv_key_directory,
			 (unsigned long long) hash_bytes_extended(token.data, (int) token.len, hash));
}

bool
skv_pin_was_refused(const SkvPin *pin, SkvBytes token)
{
	int64 stamp[lengthof(pin->stamp)];
	char path[MAXPGPATH];
	size_t size;

	name_note(pin, token, path);
	return skv_disk_read(path, stamp, sizeof(stamp), &size) && size == sizeof(stamp) &&
		   memcmp(stamp, pin->stamp, sizeof(stamp)) == 0;
}

bool
skv_pin_can_note(void)
{
	return access(skv_key_directory, W_OK) == 0 || errno == ENOENT;
}

void
skv_pin_note(const SkvPin *pin, SkvBytes token, bool refused)
{
	char path[MAXPGPATH];

	name_note(pin, token, path);
	(void) unlink(path);
	if (refused && skv_disk_make_directory(skv_key_directory))
		(void) skv_disk_create(path, skv_bytes(pin->stamp, sizeof(pin->stamp)), NULL);
}
