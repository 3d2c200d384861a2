/*
 * notes.c
 *		Keeping strings of bytes in the companion's tree of notes.
 *
 * A note is cut into entries whose key is (topic, serial, chunk).  A chunk's
 * number is edition * 2^32 + position * 2 + 1 if it is the last, else + 0.
 *
 * Notes are not transactional.  A new edition is written whole, and sorts
 * after the old, before the old is removed; so a reader beside the writer, or
 * after a crash, finds one or the other.
 */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "miscadmin.h"

#include "base/fault.h"
#include "table/notes.h"
#include "tree/cursor.h"

SkvStatistician skv_statistician;

#define CHUNK_SIZE 1950
#define KEY_FIELDS 3

#define EDITION_OF(chunk) ((chunk) >> 32)
#define POSITION_OF(chunk) (((chunk) &PG_UINT32_MAX) >> 1)
#define IS_LAST(chunk) (((chunk) &1) != 0)

typedef struct Chunk
{
	SkvNoteName name;
	int64 number;
	SkvField fields[KEY_FIELDS + 1];
} Chunk;

/* Points a chunk's key fields at its name and number. */
static SkvEntry
chunk_key(Chunk *chunk)
{
	chunk->fields[0] = skv_bytes(&chunk->name.topic, sizeof(int64));
	chunk->fields[1] = skv_bytes(&chunk->name.serial, sizeof(int64));
	chunk->fields[2] = skv_bytes(&chunk->number, sizeof(int64));
	return (SkvEntry){chunk->fields, KEY_FIELDS};
}

static int64
integer_field(SkvRef entry, int number)
{
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	SkvShape shape = {sizeof(int64), FLOAT8PASSBYVAL};

	return DatumGetInt64(skv_field_to_datum(skv_ref_field(entry, number), shape, &space));
}

static SkvCursor *
cursor_at(SkvCompanion *companion, SkvNoteName name, bool after)
{
	SkvCursor *cursor = skv_cursor_begin(&companion->trees[SKV_NOTES], NULL);
	Chunk start = {.name = name};

	skv_cursor_seek_key(cursor, chunk_key(&start).fields, KEY_FIELDS - 1, after);
	return cursor;
}

/* Steps to the next chunk, and says whether it belongs to the note. */
static bool
next_chunk(SkvCursor *cursor, SkvNoteName name, SkvRef *entry)
{
	CHECK_FOR_INTERRUPTS();
	return skv_cursor_step(cursor, ForwardScanDirection, entry) &&
		   integer_field(*entry, 0) == name.topic && integer_field(*entry, 1) == name.serial;
}

SkvNote
skv_note_read(SkvCompanion *companion, SkvNoteName name)
{
	SkvCursor *cursor = cursor_at(companion, name, false);
	SkvNote note = {0};
	StringInfoData draft;
	int64 edition = -1;
	int64 position = 0;
	int64 seen = 0;
	int64 used = 0;
	SkvRef entry;

	initStringInfo(&draft);
	for (; next_chunk(cursor, name, &entry); seen++)
	{
		int64 number = integer_field(entry, 2);
		SkvField bytes = skv_ref_field(entry, KEY_FIELDS);

		if (EDITION_OF(number) != edition)
		{
			edition = EDITION_OF(number);
			position = 0;
			resetStringInfo(&draft);
		}
		if (POSITION_OF(number) != position || bytes.data == NULL)
			continue;
		appendBinaryStringInfo(&draft, (const char *) bytes.data, (int) bytes.len);
		position++;
		if (IS_LAST(number))
		{
			note.bytes = skv_bytes(draft.data, draft.len);
			used = position;
			initStringInfo(&draft);
		}
	}
	skv_cursor_end(cursor);
	note.untidy = seen > used;
	return note;
}

bool
skv_note_next(SkvCompanion *companion, SkvNoteName *name)
{
	SkvCursor *cursor = cursor_at(companion, *name, true);
	SkvRef entry;
	bool found = skv_cursor_step(cursor, ForwardScanDirection, &entry);

	if (found)
		*name = (SkvNoteName){integer_field(entry, 0), integer_field(entry, 1)};
	skv_cursor_end(cursor);
	return found && name->topic < SKV_TOPIC_LIMIT;
}

/* The keys of all that is stored under a name, as a list of Chunks. */
static List *
list_chunks(SkvCompanion *companion, SkvNoteName name)
{
	SkvCursor *cursor = cursor_at(companion, name, false);
	List *chunks = NIL;
	SkvRef entry;

	while (next_chunk(cursor, name, &entry))
	{
		Chunk *chunk = palloc(sizeof(Chunk));

		chunk->name = name;
		chunk->number = integer_field(entry, 2);
		chunks = lappend(chunks, chunk);
	}
	skv_cursor_end(cursor);
	return chunks;
}

static void
put_edition(SkvTree *tree, SkvNoteName name, int64 edition, SkvBytes bytes)
{
	int count = (int) ((bytes.len + CHUNK_SIZE - 1) / CHUNK_SIZE);
	Chunk *chunks = palloc(count * sizeof(Chunk));
	SkvEntry *entries = palloc(count * sizeof(SkvEntry));

	for (int i = 0; i < count; i++)
	{
		size_t offset = (size_t) i * CHUNK_SIZE;

		chunks[i].name = name;
		chunks[i].number = (edition << 32) + (int64) i * 2 + (i == count - 1);
		chunks[i].fields[KEY_FIELDS] =
			skv_bytes(bytes.data + offset, Min(CHUNK_SIZE, bytes.len - offset));
		entries[i] = chunk_key(&chunks[i]);
		entries[i].nfields++;
	}
	skv_tree_put(tree, entries, count, SKV_PUT_PACKED | SKV_PUT_NO_CONFLICT);
}

void
skv_note_write(SkvCompanion *companion, SkvNoteName name, SkvBytes bytes)
{
	SkvTree *tree = &companion->trees[SKV_NOTES];
	List *old = list_chunks(companion, name);
	SkvEntry *keys = palloc(list_length(old) * sizeof(SkvEntry));

	if (bytes.data != NULL)
		put_edition(tree, name, old ? EDITION_OF(((Chunk *) llast(old))->number) + 1 : 0, bytes);
	if (old == NIL)
		return;
	skv_fault_point("statistics-written");
	for (int i = 0; i < list_length(old); i++)
		keys[i] = chunk_key(list_nth(old, i));
	skv_tree_remove(tree, keys, list_length(old));
}
