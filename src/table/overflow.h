/*
 * overflow.h
 *		Values too large for their row's entry, kept in chunks in the overflow tree.
 */
#ifndef SKV_TABLE_OVERFLOW_H
#define SKV_TABLE_OVERFLOW_H

#include "remote/stub.h"
#include "table/batch.h"
#include "table/companion.h"

/* A row id and an attribute number; or the number of a large value, and 0. */
typedef struct SkvValueName
{
	uint64 owner;
	uint64 column;
} SkvValueName;

/* Part of a value that has `whole` bytes. */
typedef struct SkvSlice
{
	uint64 whole;
	uint64 offset;
	uint64 len;
} SkvSlice;

/* Adds the chunks of a value to a batch for the overflow tree. */
extern void skv_overflow_write(SkvBatch *batch, SkvValueName name, SkvBytes value);

/* A value as an allocated varlena with a zero byte after it; NULL if a chunk is missing. */
extern struct varlena *skv_overflow_read(SkvTree *tree, SkvValueName name);

/* Reads no more chunks than a slice needs; false if one is missing. */
extern bool skv_overflow_copy(SkvTree *tree, SkvValueName name, SkvSlice slice, char *out);

/* Whether any entry has this name. */
extern bool skv_overflow_has(SkvTree *tree, SkvValueName name);

/* Whether a value has been written whole, and not removed. */
extern bool skv_overflow_is_whole(SkvTree *tree, SkvValueName name);

/* Removes the chunks of some values, whose names ascend. */
extern void skv_overflow_remove(SkvTree *tree, const SkvValueName *names, int count);

/* A value is offloaded in pieces of so many chunks.  A piece's stub has its first chunk's key. */
#define SKV_PIECE_CHUNKS 128

/* The local entries of a piece. */
typedef struct SkvPiece
{
	bool is_remote; /* the first is its stub */
	int count;
	SkvEntry chunks[SKV_PIECE_CHUNKS];
} SkvPiece;

/* Copies a value's piece, counting from 0; false if it has no such piece. */
extern bool skv_overflow_piece(SkvTree *tree, SkvValueName name, uint64 number, SkvPiece *piece);

/* The entry that stands for a piece, given its first chunk and room for SKV_STUB_FIELDS. */
extern SkvEntry skv_piece_stub_entry(SkvRef first, const SkvStub *stub, SkvField *fields);

/* Fetches the chunks of such an entry, with the flags of skv_remote_open(). */
extern SkvPack *skv_open_piece(SkvRef entry, int flags);

/* The number of a chunk within its value. */
extern uint64 skv_chunk_number(SkvRef chunk);

#endif
