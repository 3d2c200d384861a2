/*
 * overflow.c
 *		The overflow tree.
 *
 * An entry is the value's name and a chunk number, then the chunk's bytes;
 * chunk 0 also has the value's length.  Chunks are ordinary entries, so they
 * are packed, compressed, padded, re-keyed and freed like any others, and no
 * crash can leave one that its row does not account for.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "compat.h"
#include "table/overflow.h"
#include "tree/cache.h"
#include "tree/cursor.h"

/* Two chunks that do not compress make a pack, and two such packs fill a page. */
#define CHUNK_SIZE 1950

#define KEY_FIELDS 3
#define BYTES_FIELD 3
#define LENGTH_FIELD 4

#define SHORT_VALUE ((uint64) 16 * 1024)
#define REMOVALS_AT_ONCE 1024

typedef struct ChunkKey
{
	uint64 numbers[KEY_FIELDS];
	SkvField fields[LENGTH_FIELD + 1];
} ChunkKey;

static void
set_key(ChunkKey *key, SkvValueName name, uint64 chunk)
{
	key->numbers[0] = name.owner;
	key->numbers[1] = name.column;
	key->numbers[2] = chunk;
	for (int i = 0; i < KEY_FIELDS; i++)
		key->fields[i] = skv_bytes(&key->numbers[i], sizeof(uint64));
}

static uint64
last_chunk(uint64 length)
{
	return length > 0 ? (length - 1) / CHUNK_SIZE : 0;
}

static uint64
key_number(SkvRef chunk, int field)
{
	return skv_field_number(skv_ref_field(chunk, field));
}

void
skv_overflow_write(SkvBatch *batch, SkvValueName name, SkvBytes value)
{
	uint64 length = value.len;

	for (uint64 chunk = 0; chunk <= last_chunk(length); chunk++)
	{
		size_t start = chunk * CHUNK_SIZE;
		ChunkKey key;

		set_key(&key, name, chunk);
		key.fields[BYTES_FIELD] = skv_bytes(value.data + start, Min(value.len - start, CHUNK_SIZE));
		key.fields[LENGTH_FIELD] = skv_bytes(&length, sizeof(length));
		skv_batch_add(batch, &(SkvEntry){key.fields, chunk == 0 ? LENGTH_FIELD + 1 : LENGTH_FIELD});
	}
}

/* Starts a cursor just before a chunk's place. */
static SkvCursor *
cursor_at(SkvTree *tree, SkvValueName name, uint64 number)
{
	SkvCursor *cursor = skv_cursor_begin(tree, NULL);
	ChunkKey key;

	set_key(&key, name, number);
	skv_cursor_seek_key(cursor, key.fields, KEY_FIELDS, false);
	return cursor;
}

static bool
next_chunk(SkvCursor *cursor, SkvValueName name, SkvRef *chunk)
{
	return skv_cursor_step(cursor, ForwardScanDirection, chunk) &&
		   key_number(*chunk, 0) == name.owner && key_number(*chunk, 1) == name.column;
}

bool
skv_overflow_has(SkvTree *tree, SkvValueName name)
{
	SkvCursor *cursor = cursor_at(tree, name, 0);
	SkvRef chunk;
	bool found = next_chunk(cursor, name, &chunk);

	skv_cursor_end(cursor);
	return found;
}

bool
skv_overflow_copy(SkvTree *tree, SkvValueName name, SkvSlice slice, char *out)
{
	uint64 at = slice.offset;
	uint64 end = slice.offset + slice.len;
	SkvCursor *cursor = cursor_at(tree, name, at / CHUNK_SIZE);
	SkvRef chunk;

	/* The leaves of a short value hold its neighbours too. */
	if (slice.len > SHORT_VALUE)
		skv_cursor_read_once(cursor);
	while (at < end && next_chunk(cursor, name, &chunk) && key_number(chunk, 2) == at / CHUNK_SIZE)
	{
		SkvField bytes = skv_ref_field(chunk, BYTES_FIELD);
		uint64 start = at - at % CHUNK_SIZE;
		uint64 len = Min(end, start + CHUNK_SIZE) - at;

		if (bytes.data == NULL || bytes.len != Min(slice.whole - start, CHUNK_SIZE) ||
			(start == 0 && key_number(chunk, LENGTH_FIELD) != slice.whole))
			skv_row_damaged();
		memcpy(out + (at - slice.offset), bytes.data + (at - start), len);
		at += len;
	}
	skv_cursor_end(cursor);
	return at == end;
}

/* Whether a chunk is there.  Chunk 0 also gives the value's length. */
static bool
find_chunk(SkvTree *tree, SkvValueName name, uint64 number, uint64 *length)
{
	SkvNode *node;
	ChunkKey key;
	SkvRef chunk;

	set_key(&key, name, number);
	node = skv_tree_get(tree, key.fields, &chunk);
	if (node == NULL)
		return false;
	if (number == 0)
		*length = key_number(chunk, LENGTH_FIELD);
	skv_node_unpin(node);
	return true;
}

struct varlena *
skv_overflow_read(SkvTree *tree, SkvValueName name)
{
	struct varlena *value;
	uint64 length;

	if (!find_chunk(tree, name, 0, &length))
		return NULL;
	if (length >= MaxAllocSize - VARHDRSZ)
		skv_row_damaged();
	value = palloc(VARHDRSZ + length + 1);
	SET_VARSIZE(value, VARHDRSZ + length);
	VARDATA(value)[length] = '\0';
	if (skv_overflow_copy(tree, name, (SkvSlice){length, 0, length}, VARDATA(value)))
		return value;
	pfree(value);
	return NULL;
}

/* Chunks are written, and removed, from the first to the last. */
bool
skv_overflow_is_whole(SkvTree *tree, SkvValueName name)
{
	uint64 length;

	return find_chunk(tree, name, 0, &length) &&
		   find_chunk(tree, name, last_chunk(length), &length);
}

void
skv_overflow_remove(SkvTree *tree, const SkvValueName *names, int nnames)
{
	ChunkKey *keys = palloc(REMOVALS_AT_ONCE * sizeof(ChunkKey));
	SkvEntry *entries = palloc(REMOVALS_AT_ONCE * sizeof(SkvEntry));
	const SkvValueName *name = names;

	while (name < names + nnames)
	{
		int count = 0;

		while (name < names + nnames && count < REMOVALS_AT_ONCE)
		{
			SkvCursor *cursor = cursor_at(tree, *name, 0);
			SkvRef chunk;

			CHECK_FOR_INTERRUPTS();
			for (; count < REMOVALS_AT_ONCE && next_chunk(cursor, *name, &chunk); count++)
			{
				set_key(&keys[count], *name, key_number(chunk, 2));
				entries[count] = (SkvEntry){keys[count].fields, KEY_FIELDS};
			}
			skv_cursor_end(cursor);
			name += count < REMOVALS_AT_ONCE;
		}
		if (skv_tree_remove(tree, entries, count) != count)
			skv_row_damaged();
	}
	pfree(entries);
	pfree(keys);
}
