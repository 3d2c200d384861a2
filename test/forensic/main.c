/*
 * main.c
 *		forensic PATH...: prints all that can be read from a key store and a pile of old files.
 *
 * It is the adversary of the erasure tests, and so is written from doc/format.md
 * and shares nothing with the extension.  Each path is a file or a directory,
 * and may hold key files, data files, WAL and objects, of any age, whole or damaged.
 *
 * Each line has, between tabs: "entry", "separator", "packID" or "torn"; the
 * start of the file's id; the block; the tree; the level; and the fields.  An
 * "image" of rows has its table's file number for an id, and its kind for a tree.
 * A "remote" entry has its object's name for an id, and its offset for a block.
 * A summary goes to stderr.
 */
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "attack.h"
#include "objects.h"
#include "pile.h"
#include "wal.h"

#define OPEN_DIRECTORIES 16

static void (*take_contents)(Bytes file);

static void
add_contents(Bytes file)
{
	if (wal_add_file(file))
		return;
	pile_add_bytes(file);
	for (size_t at = 0; at + PAGE_SIZE <= file.len; at += PAGE_SIZE)
		pile_add_page(file.data + at);
}

/* A running server may remove a file, or change its size, before it is read. */
static int
add_file(const char *path, const struct stat *status, int type, struct FTW *where)
{
	uint8_t *contents;
	FILE *file;

	if (type == FTW_DNR)
		fail("cannot read", path);
	if (type != FTW_F || !S_ISREG(status->st_mode))
		return 0;
	file = fopen(path, "rb");
	if (file == NULL && errno == ENOENT)
		return 0;
	if (file == NULL)
		fail("cannot open", path);

	contents = allocate(status->st_size);
	take_contents((Bytes){contents, fread(contents, 1, status->st_size, file)});
	if (ferror(file) || fclose(file) != 0)
		fail("cannot read", path);
	free(contents);
	return 0;
}

static void
read_paths(char **paths, void (*taker)(Bytes file))
{
	take_contents = taker;
	for (; *paths != NULL; paths++)
		if (nftw(*paths, add_file, OPEN_DIRECTORIES, 0) != 0)
			fail("cannot read", *paths);
}

int
main(int argc, char **argv)
{
	Haul haul;

	if (argc < 2)
		fail("usage: forensic", "PATH...");
	read_paths(argv + 1, add_contents);
	wal_finish();
	haul = attack();
	if (objects_have_stubs())
		read_paths(argv + 1, objects_try_file);
	haul.items += objects_opened;
	haul.malformed += objects_malformed;

	(void) fprintf(stderr, "%zu deletable keys, %zu other keys, %zu items opened, %zu malformed\n",
				   pile.deletable_keys.count, haul.keys, haul.items, haul.malformed);
	if (fflush(stdout) != 0)
		fail("cannot write to", "the output");
	return haul.malformed > 0;
}
