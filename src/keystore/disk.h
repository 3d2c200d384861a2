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

/* Makes a directory of mode 0700, unless it exists. */
extern bool skv_disk_make_directory(const char *path);

/* Whether a directory, which need not exist yet, lies in the data directory or a tablespace. */
extern bool skv_disk_is_with_data(const char *path);

/* Writes a new file of mode 0600.  On failure nothing is left, as far as the system allows. */
extern bool skv_disk_create(const char *path, SkvBytes contents);

/* Reads at most `room` bytes, and gives the size of the whole file. */
extern bool skv_disk_read(const char *path, void *out, size_t room, size_t *size);

/* Overwrites part of a file in place. */
extern bool skv_disk_overwrite(const char *path, size_t offset, SkvBytes bytes);

/* Overwrites a file with zeros in place, and then removes it. */
extern bool skv_disk_destroy(const char *path);

#endif
