/*
 * overflow.c
 *		The overflow tree.
 *
 * An entry is the value's name and a chunk number, then the chunk's bytes;
 * chunk 0 also has the value's length.  Chunks are ordinary entries, so they
 * are packed, compressed, padded, re-keyed and freed like any others, and no
 * crash can leave one that its row does not account for.
 *
 * A piece that is offloaded has only its stub here, and perhaps some chunks that a move has yet to
 * remove, or has already put back.  Either copy of a chunk will do.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "compat.h"
#include "remote/fetch.h"
#include "table/overflow.h"
#include "tree/cache.h"
#include "tree/cursor.h"

/* Two chunks that do not compress make a pack, and two such packs fill a page. */
#define CHUNK_SIZE 1950

#define KEY_FIELDS 3
#define BYTES_FIELD 3
#define LENGTH_FIELD 4

#define REMOVALS_AT_ONCE 1024

/* A request for a piece brings all of its row's values, unless they take much more than is read. */
#define SPARE_BYTES ((uint64) 1024 * 1024)

StaticAssertDecl((CHUNK_SIZE + 64) * SKV_PIECE_CHUNKS <= SKV_MAX_PACK_RAW, "a piece is one pack");

typedef struct ChunkKey
{
	uint64 numbers[KEY_FIELDS];
	SkvField fields[LENGTH_FIELD + 1];
} ChunkKey;

/* How far the copying of a slice has come. */
typedef struct Copy
{
	SkvTree *tree;
	SkvValueName name;
	SkvSlice slice;
	char *out;
	uint64 at;
	uint64 end;
} Copy;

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

uint64
skv_chunk_number(SkvRef chunk)
{
	return key_number(chunk, 2);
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
skv_overflow_piece(SkvTree *tree, SkvValueName name, uint64 number, SkvPiece *piece)
{
	SkvCursor *cursor = cursor_at(tree, name, number * SKV_PIECE_CHUNKS);
	SkvRef chunk;

	piece->count = 0;
	while (piece->count < SKV_PIECE_CHUNKS && next_chunk(cursor, name, &chunk) &&
		   skv_chunk_number(chunk) / SKV_PIECE_CHUNKS == number)
	{
		SkvEntry entry = skv_ref_entry(chunk, 0);

		if (piece->count == 0 && skv_chunk_number(chunk) % SKV_PIECE_CHUNKS != 0)
			break;
		if (piece->count == 0)
			piece->is_remote = skv_is_stub(chunk);
		piece->chunks[piece->count++] = skv_entry_copy(&entry);
	}
	skv_cursor_end(cursor);
	return piece->count > 0;
}

SkvEntry
skv_piece_stub_entry(SkvRef first, const SkvStub *stub, SkvField *fields)
{
	skv_ref_fields(first, SKV_STUB_FIRST_FIELD, fields);
	fields[BYTES_FIELD] = skv_bytes(NULL, 0);
	skv_stub_fields(stub, fields);
	return (SkvEntry){fields, SKV_STUB_FIELDS};
}

SkvPack *
skv_open_piece(SkvRef entry, int flags)
{
	SkvStub stub = skv_stub_of(entry);
	SkvPack *pack = skv_remote_open(&stub, flags, CurrentMemoryContext);
	SkvField key[KEY_FIELDS];

	skv_ref_fields(entry, KEY_FIELDS, key);
	if (skv_pack_count(pack) == 0 || !skv_ref_starts_with((SkvRef){pack, 0}, key, KEY_FIELDS))
		skv_row_damaged();
	return pack;
}

/* False if it is not the chunk that comes next. */
static bool
copy_chunk(Copy *copy, SkvRef chunk)
{
	uint64 start = copy->at - copy->at % CHUNK_SIZE;
	uint64 len = Min(copy->end, start + CHUNK_SIZE) - copy->at;
	SkvField bytes;

	if (skv_chunk_number(chunk) != start / CHUNK_SIZE || skv_is_stub(chunk))
		return false;
	bytes = skv_ref_field(chunk, BYTES_FIELD);
	if (bytes.data == NULL || bytes.len != Min(copy->slice.whole - start, CHUNK_SIZE) ||
		(start == 0 && key_number(chunk, LENGTH_FIELD) != copy->slice.whole))
		skv_row_damaged();
	memcpy(copy->out + (copy->at - copy->slice.offset), bytes.data + (copy->at - start), len);
	copy->at += len;
	return true;
}

static void
copy_local_chunks(Copy *copy)
{
	SkvCursor *cursor = cursor_at(copy->tree, copy->name, copy->at / CHUNK_SIZE);
	SkvRef chunk;

	while (copy->at < copy->end)
		if (!next_chunk(cursor, copy->name, &chunk) || !copy_chunk(copy, chunk))
			break;
	skv_cursor_end(cursor);
}

/* The pinned node of the stub of a chunk's piece; NULL if that piece has none. */
static SkvNode *
find_stub(SkvTree *tree, SkvValueName name, uint64 chunk, SkvRef *entry)
{
	SkvNode *node;
	ChunkKey key;

	set_key(&key, name, chunk - chunk % SKV_PIECE_CHUNKS);
	node = skv_tree_get(tree, key.fields, entry);
	if (node == NULL || skv_is_stub(*entry))
		return node;
	skv_node_unpin(node);
	return NULL;
}

static void
copy_remote_piece(Copy *copy)
{
	SkvRef entry;
	SkvNode *node = find_stub(copy->tree, copy->name, copy->at / CHUNK_SIZE, &entry);
	SkvRef chunk = {NULL, (int) (copy->at / CHUNK_SIZE % SKV_PIECE_CHUNKS)};
	bool whole_span;

	if (node == NULL)
		return;
	whole_span = skv_stub_of(entry).extent.span_length <= SPARE_BYTES + 2 * copy->slice.len;
	chunk.pack = skv_open_piece(entry, whole_span ? SKV_FETCH_SPAN : 0);
	skv_node_unpin(node);
	while (copy->at < copy->end && chunk.row < skv_pack_count(chunk.pack) &&
		   copy_chunk(copy, chunk))
		chunk.row++;
	skv_pack_free(chunk.pack);
}

/* A piece can come home between the look for its chunks and that for its stub, so it gets two. */
bool
skv_overflow_copy(SkvTree *tree, SkvValueName name, SkvSlice slice, char *out)
{
	Copy copy = {tree, name, slice, out, slice.offset, slice.offset + slice.len};

	for (int misses = 0; copy.at < copy.end && misses < 2;)
	{
		uint64 before = copy.at;

		copy_local_chunks(&copy);
		if (copy.at < copy.end)
			copy_remote_piece(&copy);
		misses = copy.at == before ? misses + 1 : 0;
	}
	return copy.at == copy.end;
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
	uint64 last;
	SkvNode *node;
	SkvRef entry;

	if (!find_chunk(tree, name, 0, &length))
		return false;
	last = last_chunk(length);
	if (find_chunk(tree, name, last, &length))
		return true;
	node = find_stub(tree, name, last, &entry);
	if (node != NULL)
		skv_node_unpin(node);
	return node != NULL || find_chunk(tree, name, last, &length);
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
