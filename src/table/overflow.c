/*
 * overflow.c
 *		The overflow tree.
 *
 * An entry is (row id, attribute number, chunk number), then the chunk's bytes;
 * chunk 0 also has the value's length.  Chunks are ordinary entries, so they
 * are packed, compressed, padded, re-keyed and freed like any others, and no
 * crash can leave one that its row does not account for.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "table/overflow.h"
#include "tree/cache.h"
#include "tree/cursor.h"

/* Two chunks that do not compress make a pack, and two such packs fill a page. */
#define CHUNK_SIZE 1950

#define KEY_FIELDS 3
#define BYTES_FIELD 3
#define LENGTH_FIELD 4

#define REMOVALS_AT_ONCE 1024

typedef struct ChunkKey
{
	uint64 numbers[KEY_FIELDS];
	SkvField fields[LENGTH_FIELD + 1];
} ChunkKey;

static void
set_key(ChunkKey *key, uint64 row_id, uint64 attnum, uint64 chunk)
{
	key->numbers[0] = row_id;
	key->numbers[1] = attnum;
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
skv_overflow_write(SkvBatch *batch, uint64 row_id, AttrNumber attnum, SkvBytes value)
{
	uint64 length = value.len;

	for (uint64 chunk = 0; chunk <= last_chunk(length); chunk++)
	{
		size_t start = chunk * CHUNK_SIZE;
		ChunkKey key;

		set_key(&key, row_id, attnum, chunk);
		key.fields[BYTES_FIELD] = skv_bytes(value.data + start, Min(value.len - start, CHUNK_SIZE));
		key.fields[LENGTH_FIELD] = skv_bytes(&length, sizeof(length));
		skv_batch_add(batch, &(SkvEntry){key.fields, chunk == 0 ? LENGTH_FIELD + 1 : LENGTH_FIELD});
	}
}

static bool
next_chunk(SkvCursor *cursor, const ChunkKey *key, uint64 number, SkvRef *chunk)
{
	return skv_cursor_step(cursor, ForwardScanDirection, chunk) &&
		   key_number(*chunk, 0) == key->numbers[0] && key_number(*chunk, 1) == key->numbers[1] &&
		   key_number(*chunk, 2) == number;
}

static struct varlena *
read_chunks(SkvCursor *cursor, const ChunkKey *key, SkvRef chunk)
{
	uint64 length = key_number(chunk, LENGTH_FIELD);
	struct varlena *value;

	if (length >= MaxAllocSize - VARHDRSZ)
		skv_row_damaged();
	value = palloc(VARHDRSZ + length + 1);
	SET_VARSIZE(value, VARHDRSZ + length);
	VARDATA(value)[length] = '\0';

	for (uint64 number = 0;;)
	{
		SkvField bytes = skv_ref_field(chunk, BYTES_FIELD);

		if (bytes.data == NULL || bytes.len != Min(length - number * CHUNK_SIZE, CHUNK_SIZE))
			skv_row_damaged();
		memcpy(VARDATA(value) + number * CHUNK_SIZE, bytes.data, bytes.len);
		if (++number > last_chunk(length))
			return value;
		if (!next_chunk(cursor, key, number, &chunk))
			break;
	}
	pfree(value);
	return NULL;
}

struct varlena *
skv_overflow_read(SkvCompanion *companion, uint64 row_id, AttrNumber attnum)
{
	SkvCursor *cursor = skv_cursor_begin(&companion->trees[SKV_OVERFLOW], NULL);
	struct varlena *value = NULL;
	ChunkKey key;
	SkvRef first;

	set_key(&key, row_id, attnum, 0);
	skv_cursor_read_once(cursor);
	skv_cursor_seek_key(cursor, key.fields, KEY_FIELDS, false);
	if (next_chunk(cursor, &key, 0, &first))
		value = read_chunks(cursor, &key, first);
	skv_cursor_end(cursor);
	return value;
}

/* Chunks are written, and removed, from the first to the last. */
static bool
has_both_ends(SkvTree *tree, uint64 row_id, AttrNumber attnum)
{
	SkvNode *node;
	ChunkKey key;
	SkvRef chunk;

	set_key(&key, row_id, attnum, 0);
	node = skv_tree_get(tree, key.fields, &chunk);
	if (node == NULL)
		return false;
	set_key(&key, row_id, attnum, last_chunk(key_number(chunk, LENGTH_FIELD)));
	skv_node_unpin(node);

	node = skv_tree_get(tree, key.fields, &chunk);
	if (node != NULL)
		skv_node_unpin(node);
	return node != NULL;
}

bool
skv_overflow_is_whole(SkvCompanion *companion, SkvRef row)
{
	int nkeys = companion->layout->nkeys;
	SkvField map = skv_ref_field(row, SKV_MAP_FIELD(nkeys));

	for (AttrNumber attnum = 1; map.data != NULL && attnum <= companion->layout->ncolumns; attnum++)
		if (skv_map_has(map, attnum) &&
			!TupleDescAttr(RelationGetDescr(companion->table), attnum - 1)->attisdropped &&
			!has_both_ends(&companion->trees[SKV_OVERFLOW], skv_row_id(row, nkeys), attnum))
			return false;
	return true;
}

void
skv_overflow_remove(SkvCompanion *companion, uint64 row_id, AttrNumber attnum)
{
	SkvTree *tree = &companion->trees[SKV_OVERFLOW];
	ChunkKey *keys = palloc(REMOVALS_AT_ONCE * sizeof(ChunkKey));
	SkvEntry *entries = palloc(REMOVALS_AT_ONCE * sizeof(SkvEntry));
	int count;

	do
	{
		SkvCursor *cursor = skv_cursor_begin(tree, NULL);
		SkvRef chunk;

		set_key(&keys[0], row_id, attnum, 0);
		skv_cursor_seek_key(cursor, keys[0].fields, KEY_FIELDS, false);
		for (count = 0;
			 count < REMOVALS_AT_ONCE && skv_cursor_step(cursor, ForwardScanDirection, &chunk) &&
			 key_number(chunk, 0) == row_id &&
			 (attnum == InvalidAttrNumber || key_number(chunk, 1) == (uint64) attnum);
			 count++)
		{
			set_key(&keys[count], row_id, key_number(chunk, 1), key_number(chunk, 2));
			entries[count] = (SkvEntry){keys[count].fields, KEY_FIELDS};
		}
		skv_cursor_end(cursor);
		if (skv_tree_remove(tree, entries, count) != count)
			skv_row_damaged();
	} while (count == REMOVALS_AT_ONCE);
	pfree(entries);
	pfree(keys);
}
