/*
 * disk.h
 *		Durable operations on small files of secrets.
 *
 * None raises an error or allocates, so a child process may call them.  Those
 * that return bool set errno when they fail.
 */
#ifndef SKV_KEYSTORE_DISK_H
#define SKV_KEYSTORE_DISK_H

#include "crypto/bytes.h"

/* Tells a file or a directory from its copies, and from a later one of its name.  Is stored. */
typedef struct SkvFileIdentity
{
	uint32 inode;
	uint32 born[2]; /* seconds and nanoseconds; zeros if the file system does not say */
} SkvFileIdentity;

/* Gives zeros if the path cannot be examined. */
extern SkvFileIdentity skv_disk_identify(const char *path);

/* Whether two identities may be those of one file. */
extern bool skv_disk_may_be_same(SkvFileIdentity a, SkvFileIdentity b);

/* Whether a path is a symbolic link, or its file has another name too. */
extern bool skv_disk_is_linked(const char *path);

/* Whether a directory, which need not exist yet, is on the data directory's file system. */
extern bool skv_disk_is_beside_data(const char *path);

/* Whether it is instead in memory or in a container's own layer, and so may not last as long. */
extern bool skv_disk_is_fleeting(const char *path);

/* Makes a directory of mode 0700, unless it exists. */
extern bool skv_disk_make_directory(const char *path);

/* Whether a directory, which need not exist yet, lies in the data directory or a tablespace. */
extern bool skv_disk_is_with_data(const char *path);

/*
 * Writes a new file of mode 0600.  On failure nothing is left, as far as the system
 * allows.  `identity`, unless NULL, is set first, and so may point into the contents.
 */
extern bool skv_disk_create(const char *path, SkvBytes contents, SkvFileIdentity *identity);

/* Reads at most `room` bytes, and gives the size of the whole file. */
extern bool skv_disk_read(const char *path, void *out, size_t room, size_t *size);

/* Overwrites part of a file in place. */
extern bool skv_disk_overwrite(const char *path, size_t offset, SkvBytes bytes);

/* Overwrites a file with zeros in place, and then removes it. */
extern bool skv_disk_destroy(const char *path);

#endif
