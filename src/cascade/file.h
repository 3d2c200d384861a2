/*
 * file.h
 *		A sealed file: a companion or an index, with the cascade that holds its keys.
 */
#ifndef SKV_CASCADE_FILE_H
#define SKV_CASCADE_FILE_H

#include "storage/block.h"
#include "utils/relcache.h"

#include "keyring/keyring.h"

#define SKV_FILE_ID_SIZE 16
#define SKV_MAX_FIRST_PAGES 4

/* Bytes of the metapage that the file's owner uses as it likes.  Public, but authenticated. */
#define SKV_OWNER_AREA_SIZE 512

/* A handle, which may live on the stack.  Valid while the relation is open and keeps its storage.
 */
typedef struct SkvFile
{
	Relation rel;
	bool exists;   /* it has a metapage; until then it reads as empty */
	bool borrowed; /* a copy, whose original lives on with the same keys */
	uint8 id[SKV_FILE_ID_SIZE];
} SkvFile;

/* Writes the first contents of a data page, sealed under `key`, and returns their length. */
typedef size_t (*SkvPageFill)(SkvFile *file, BlockNumber block, const SkvKey *key, uint8 *contents);

/* Registers the resource manager, callbacks and shared memory of sealed files. */
extern void skv_files_init(void);

/* Sets up a handle.  Reads nothing, and needs no key. */
extern void skv_file_init(SkvFile *file, Relation rel);

/* Whether the file has a metapage by now.  Needs no key. */
extern bool skv_file_exists(SkvFile *file);

/* The same, and if it has, makes sure that its key is loaded.  Call it before locking pages. */
extern bool skv_file_ready(SkvFile *file);

/* Writes the metapage and data pages 1 to `npages`, unless another session has just done so. */
extern void skv_file_create(SkvFile *file, SkvBytes owner, int npages, SkvPageFill fill);

/* Heavyweight locks on a file, each held for one short step and never taken under a page lock. */
typedef enum SkvFileLock
{
	SKV_LOCK_OWNERSHIP = 1, /* to create it, or adopt a copy */
	SKV_LOCK_BOUNDARIES = 2 /* to remove a boundary between leaves, or rely on one */
} SkvFileLock;

extern void skv_file_lock(SkvFile *file, SkvFileLock lock);
extern void skv_file_unlock(SkvFile *file, SkvFileLock lock);

/* Copies the start of the owner's area.  Needs the key. */
extern void skv_file_read_owner(SkvFile *file, void *out, size_t len);

/* Replaces part of the owner's area. */
extern void skv_file_write_owner(SkvFile *file, size_t offset, SkvBytes bytes);

/* Starts a purge: returns a number that no page's marks carry yet. */
extern uint32 skv_file_next_pass(SkvFile *file);

/* The number of the latest purge.  May be called with data pages locked. */
extern uint32 skv_file_pass(SkvFile *file);

/* Reserves numbers that this file never hands out again, and returns the first.  None is 0.
 * With a count of 0 it tells which comes next. */
extern uint64 skv_file_take_numbers(SkvFile *file, uint32 count);

/* A number above all that have been reserved. */
extern uint64 skv_file_next_number(SkvFile *file);

#endif
