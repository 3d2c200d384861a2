/*
 * main.c
 *		forensic PATH...: prints all that can be read from a key store and a pile of old files.
 *
 * It is the adversary of the erasure tests, and so is written from doc/format.md
 * and shares nothing with the extension.  Each path is a file or a directory,
 * and may hold key files, data files and WAL, of any age, whole or damaged.
 *
 * Each line has, between tabs: "entry", "separator", "packID" or "torn"; the
 * start of the file's id; the block; the tree; the level; and the fields.  An
 * "image" of rows has its table's file number for an id, and its kind for a tree.
 * A summary goes to stderr.
 */
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "attack.h"
#include "pile.h"
#include "wal.h"

#define OPEN_DIRECTORIES 16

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
	add_contents((Bytes){contents, fread(contents, 1, status->st_size, file)});
	if (ferror(file) || fclose(file) != 0)
		fail("cannot read", path);
	free(contents);
	return 0;
}

int
main(int argc, char **argv)
{
	Haul haul;

	if (argc < 2)
		fail("usage: forensic", "PATH...");
	for (int i = 1; i < argc; i++)
		if (nftw(argv[i], add_file, OPEN_DIRECTORIES, 0) != 0)
			fail("cannot read", argv[i]);
	wal_finish();
	haul = attack();

	(void) fprintf(stderr, "%zu deletable keys, %zu other keys, %zu items opened, %zu malformed\n",
				   pile.deletable_keys.count, haul.keys, haul.items, haul.malformed);
	if (fflush(stdout) != 0)
		fail("cannot write to", "the output");
	return haul.malformed > 0;
}
