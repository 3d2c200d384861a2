/*
 * file.h
 *		A sealed file: a companion or an index, with the cascade that holds its keys.
 */
#ifndef SKV_CASCADE_FILE_H
#define SKV_CASCADE_FILE_H

#include "utils/relcache.h"

#include "cascade/keyring.h"

#define SKV_FILE_ID_SIZE 16

/* Bytes of the metapage that the file's owner uses as it likes.  Public, but authenticated. */
#define SKV_OWNER_AREA_SIZE 512

/* A handle, which may live on the stack.  Valid while the relation is open and keeps its storage.
 */
typedef struct SkvFile
{
	Relation rel;
	bool exists; /* it has a metapage; until then it reads as empty */
	uint8 id[SKV_FILE_ID_SIZE];
} SkvFile;

/* Sets up a handle.  Reads nothing, and needs no key. */
extern void skv_file_init(SkvFile *file, Relation rel);

/* Whether the file has a metapage by now.  Needs no key. */
extern bool skv_file_exists(SkvFile *file);

/* Writes the metapage, unless another session has just done so; `owner` fills the owner's area. */
extern void skv_file_create(SkvFile *file, SkvBytes owner);

/* Copies the start of the owner's area.  Needs the key. */
extern void skv_file_read_owner(SkvFile *file, void *out, size_t len);

/* Replaces part of the owner's area. */
extern void skv_file_write_owner(SkvFile *file, size_t offset, SkvBytes bytes);

/* Reserves numbers that this file never hands out again, and returns the first.  None is 0. */
extern uint64 skv_file_take_numbers(SkvFile *file, uint32 count);

#endif
