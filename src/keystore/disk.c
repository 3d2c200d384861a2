/*
 * disk.c
 *		Durable operations on small files of secrets.
 *
 * They sync whatever the fsync setting says: data that a crash loses comes back
 * from a backup, but only with its key.  Each holds one descriptor, briefly, out
 * of those that fd.c leaves spare.
 */
#include "postgres.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "miscadmin.h"

#include "keystore/disk.h"

/* Closes the file, and returns `done` with the errno that came with it. */
static bool
finish(int fd, bool done)
{
	int saved = errno;

	close(fd);
	errno = saved;
	return done;
}

static bool
write_at(int fd, size_t offset, SkvBytes bytes)
{
	ssize_t written = pwrite(fd, bytes.data, bytes.len, (off_t) offset);

	if (written >= 0 && (size_t) written < bytes.len)
		errno = ENOSPC;
	return written >= 0 && (size_t) written == bytes.len;
}

static bool
sync_parent(const char *path)
{
	char parent[PATH_MAX];
	int fd;

	snprintf(parent, sizeof(parent), "%s", path);
	get_parent_directory(parent);
	fd = open(parent, O_RDONLY | O_CLOEXEC);

	/* Some file systems cannot sync a directory, and do not need to. */
	return fd >= 0 && finish(fd, fsync(fd) == 0 || errno == EINVAL);
}

bool
skv_disk_make_directory(const char *path)
{
	struct stat status;

	if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
		return true;
	return (mkdir(path, S_IRWXU) == 0 || errno == EEXIST) && sync_parent(path);
}

SkvFileIdentity
skv_disk_identify(const char *path)
{
	SkvFileIdentity identity = {0};
	struct statx status;

	if (statx(AT_FDCWD, path, 0, STATX_INO | STATX_BTIME, &status) != 0)
		return identity;
	identity.inode = (uint32) status.stx_ino;
	if ((status.stx_mask & STATX_BTIME) != 0)
	{
		identity.born[0] = (uint32) status.stx_btime.tv_sec;
		identity.born[1] = status.stx_btime.tv_nsec;
	}
	return identity;
}

bool
skv_disk_may_be_same(SkvFileIdentity a, SkvFileIdentity b)
{
	return a.inode == b.inode &&
		   (a.born[0] == 0 || b.born[0] == 0 || memcmp(a.born, b.born, sizeof(a.born)) == 0);
}

bool
skv_disk_is_linked(const char *path)
{
	struct stat status;

	return lstat(path, &status) == 0 && (S_ISLNK(status.st_mode) || status.st_nlink > 1);
}

/* The real path of a directory, or else of its nearest ancestor that exists. */
static bool
resolve_nearest(const char *path, char real[PATH_MAX])
{
	char nearest[PATH_MAX];

	snprintf(nearest, sizeof(nearest), "%s", path);
	while (realpath(nearest, real) == NULL)
	{
		if (strlen(nearest) <= 1)
			return false;
		get_parent_directory(nearest);
	}
	return true;
}

bool
skv_disk_is_beside_data(const char *path)
{
	char real[PATH_MAX];
	struct stat here;
	struct stat data;

	return resolve_nearest(path, real) && stat(real, &here) == 0 && stat(DataDir, &data) == 0 &&
		   here.st_dev == data.st_dev;
}

bool
skv_disk_is_fleeting(const char *path)
{
	char real[PATH_MAX];
	struct statfs system;

	return resolve_nearest(path, real) && statfs(real, &system) == 0 &&
		   (system.f_type == OVERLAYFS_SUPER_MAGIC || system.f_type == TMPFS_MAGIC ||
			system.f_type == RAMFS_MAGIC) &&
		   !skv_disk_is_beside_data(real);
}

static bool
lies_in(const char *real_path, const char *directory)
{
	char real_directory[PATH_MAX];

	return realpath(directory, real_directory) != NULL &&
		   path_is_prefix_of_path(real_directory, real_path);
}

bool
skv_disk_is_with_data(const char *path)
{
	char tablespace[PATH_MAX];
	char real[PATH_MAX];
	const struct dirent *link;
	DIR *tablespaces;
	bool inside;

	if (!resolve_nearest(path, real))
		return false;
	inside = lies_in(real, DataDir) || lies_in(real, "pg_wal");
	tablespaces = opendir("pg_tblspc");
	while (!inside && tablespaces != NULL && (link = readdir(tablespaces)) != NULL)
	{
		snprintf(tablespace, sizeof(tablespace), "pg_tblspc/%s", link->d_name);
		inside = lies_in(real, tablespace);
	}
	if (tablespaces != NULL)
		closedir(tablespaces);
	return inside;
}

bool
skv_disk_create(const char *path, SkvBytes contents, SkvFileIdentity *identity)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
	int saved;

	if (fd < 0)
		return false;
	if (identity != NULL)
		*identity = skv_disk_identify(path);
	if (finish(fd, write_at(fd, 0, contents) && fsync(fd) == 0) && sync_parent(path))
		return true;

	saved = errno;
	(void) skv_disk_destroy(path);
	errno = saved;
	return false;
}

bool
skv_disk_read(const char *path, void *out, size_t room, size_t *size)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat status;
	ssize_t got;

	if (fd < 0)
		return false;
	got = read(fd, out, room);
	if (got < 0 || fstat(fd, &status) != 0)
		return finish(fd, false);
	*size = (size_t) got < room ? (size_t) got : (size_t) status.st_size;
	return finish(fd, true);
}

bool
skv_disk_overwrite(const char *path, size_t offset, SkvBytes bytes)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC | O_NONBLOCK);

	return fd >= 0 && finish(fd, write_at(fd, offset, bytes) && fsync(fd) == 0);
}

bool
skv_disk_destroy(const char *path)
{
	static const uint8 zeros[16384];
	int fd = open(path, O_WRONLY | O_CLOEXEC | O_NONBLOCK);
	struct stat status;
	bool done;

	if (fd < 0)
		return false;
	done = fstat(fd, &status) == 0;
	for (size_t at = 0; done && at < (size_t) status.st_size; at += sizeof(zeros))
		done = write_at(fd, at, skv_bytes(zeros, Min(sizeof(zeros), status.st_size - at)));

	/* The directory is not synced: a file of zeros that comes back does no harm. */
	return finish(fd, done && fsync(fd) == 0) && unlink(path) == 0;
}
