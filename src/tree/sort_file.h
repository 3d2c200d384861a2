/*
 * sort_file.h
 *		A sort's temporary file: runs of entries, sealed under a key that is never stored.
 */
#ifndef SKV_TREE_SORT_FILE_H
#define SKV_TREE_SORT_FILE_H

#include "pack/pack.h"

/* The raw size at which a block is full.  A reader holds one block. */
#define SKV_SORT_BLOCK_SIZE 16384

typedef struct SkvSortFile SkvSortFile;

/* Consecutive blocks of a file. */
typedef struct SkvSortRun
{
	int segment; /* where the first lies, as BufFileTell() has it */
	off_t offset;
	uint64 first; /* its number in the file */
	uint64 nblocks;
} SkvSortRun;

/* Creates a file, with a key of its own, in a child of `parent`. */
extern SkvSortFile *skv_sort_file_create(MemoryContext parent);

/* An empty run at the end of the file.  All writing comes before all reading. */
extern SkvSortRun skv_sort_file_start_run(SkvSortFile *file);

/* Adds entries to the file's last run. */
extern void skv_sort_file_write(SkvSortFile *file, SkvSortRun *run, const SkvEntry *entries,
								size_t count);

/* Takes the first block off a run, for the caller to free; NULL if there is none. */
extern SkvPack *skv_sort_file_read(SkvSortFile *file, SkvSortRun *run);

/* Deletes the file, wipes its key, and frees the blocks that are still open. */
extern void skv_sort_file_close(SkvSortFile *file);

#endif
