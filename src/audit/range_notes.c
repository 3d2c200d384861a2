/*
 * range_notes.c
 *		A checkpoint's salts and hashes, in the companion's tree of notes.
 *
 *	100, serial, block					| SkvRangeNote
 *	101, serial, level * 2^32 + number	| a node of the tree over the ranges
 *
 * No note holds a value or a key of a row.  A purge blanks a range's salt before
 * it removes any row of that range; as with any replaced entry, the next rekey
 * then puts the salt out of reach, and the hashes can confirm no guess.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"

#include "audit/range_notes.h"
#include "crypto/secret.h"
#include "pack/format.h"
#include "table/purge.h"
#include "tree/cursor.h"
#include "tree/tid.h"

#define OWNER_RANGES 100
#define OWNER_NODES 101
#define KEY_FIELDS 3
#define BATCH 2048

StaticAssertDecl(MaxHeapTuplesPerPage < SKV_RANGE_ROWS, "a bit for each offset");

typedef struct NoteKey
{
	int64 owner;
	int64 serial;
	int64 chunk;
} NoteKey;

typedef struct SkvPendingNote
{
	NoteKey key;
	size_t len; /* 0 for a key alone */
	uint8 bytes[sizeof(SkvRangeNote)];
	SkvField fields[KEY_FIELDS + 1];
} SkvPendingNote;

static SkvTree *
tree_of(const SkvRangeNotes *notes)
{
	return &notes->companion->trees[SKV_NOTES];
}

static void
point_at_key(SkvField *fields, const NoteKey *key)
{
	fields[0] = skv_bytes(&key->owner, sizeof(int64));
	fields[1] = skv_bytes(&key->serial, sizeof(int64));
	fields[2] = skv_bytes(&key->chunk, sizeof(int64));
}

static void
copy_field(SkvRef entry, int number, void *out, size_t len)
{
	SkvField field = skv_ref_field(entry, number);

	if (field.len != len)
		skv_pack_damaged("A note of a checkpoint has the wrong length.");
	memcpy(out, field.data, len);
}

/* Finds the first note from a key on that has its owner, and copies its key and `len` bytes. */
static bool
read_from(SkvRangeNotes *notes, NoteKey *key, void *out, size_t len)
{
	SkvCursor *cursor = skv_cursor_begin(tree_of(notes), NULL);
	SkvField fields[KEY_FIELDS];
	int64 owner = 0;
	SkvRef entry;

	CHECK_FOR_INTERRUPTS();
	point_at_key(fields, key);
	skv_cursor_seek_key(cursor, fields, KEY_FIELDS, false);
	if (skv_cursor_step(cursor, ForwardScanDirection, &entry))
		copy_field(entry, 0, &owner, sizeof(owner));
	if (owner == key->owner)
	{
		copy_field(entry, 1, &key->serial, sizeof(int64));
		copy_field(entry, 2, &key->chunk, sizeof(int64));
		if (len > 0)
			copy_field(entry, KEY_FIELDS, out, len);
	}
	skv_cursor_end(cursor);
	return owner == key->owner;
}

static int
compare_pending(const void *a, const void *b)
{
	const NoteKey *x = &((const SkvPendingNote *) a)->key;
	const NoteKey *y = &((const SkvPendingNote *) b)->key;

	if (x->owner != y->owner)
		return x->owner < y->owner ? -1 : 1;
	if (x->serial != y->serial)
		return x->serial < y->serial ? -1 : 1;
	return (x->chunk > y->chunk) - (x->chunk < y->chunk);
}

typedef enum Edit
{
	PUT,
	REPLACE,
	REMOVE
} Edit;

static void
flush(SkvRangeNotes *notes, Edit edit)
{
	SkvEntry *entries;

	if (notes->npending == 0)
		return;
	entries = palloc(notes->npending * sizeof(SkvEntry));
	qsort(notes->pending, notes->npending, sizeof(SkvPendingNote), compare_pending);
	for (int i = 0; i < notes->npending; i++)
	{
		SkvPendingNote *note = &notes->pending[i];

		point_at_key(note->fields, &note->key);
		note->fields[KEY_FIELDS] = skv_bytes(note->bytes, note->len);
		entries[i] = (SkvEntry){note->fields, KEY_FIELDS + (edit != REMOVE)};
	}
	if (edit == PUT)
		skv_tree_put(tree_of(notes), entries, notes->npending,
					 SKV_PUT_PACKED | SKV_PUT_NO_CONFLICT);
	else if (edit == REPLACE)
		skv_tree_replace(tree_of(notes), entries, notes->npending);
	else
		(void) skv_tree_remove(tree_of(notes), entries, notes->npending);
	skv_wipe(notes->pending, notes->npending * sizeof(SkvPendingNote));
	notes->npending = 0;
	pfree(entries);
}

static void
add_edit(SkvRangeNotes *notes, Edit edit, NoteKey key, SkvBytes bytes)
{
	SkvPendingNote *note;

	if (notes->pending == NULL)
		notes->pending = skv_secret_alloc(CurrentMemoryContext, BATCH * sizeof(SkvPendingNote));
	note = &notes->pending[notes->npending++];
	note->key = key;
	note->len = bytes.len;
	memcpy(note->bytes, bytes.data, bytes.len);
	if (notes->npending == BATCH)
		flush(notes, edit);
}

static NoteKey
node_key(const SkvRangeNotes *notes, int level, uint32 number)
{
	return (NoteKey){OWNER_NODES, notes->serial, (int64) level << 32 | number};
}

void
skv_range_note_write(SkvRangeNotes *notes, BlockNumber block, const SkvRangeNote *note)
{
	add_edit(notes, PUT, (NoteKey){OWNER_RANGES, notes->serial, block},
			 skv_bytes(note, sizeof(*note)));
}

void
skv_range_node_write(void *notes, int level, uint32 number, const SkvDigest *node)
{
	add_edit(notes, PUT, node_key(notes, level, number), skv_bytes(node, sizeof(*node)));
}

void
skv_range_notes_flush(SkvRangeNotes *notes)
{
	flush(notes, PUT);
}

BlockNumber
skv_range_note_read(SkvRangeNotes *notes, BlockNumber from, SkvRangeNote *note)
{
	NoteKey key = {OWNER_RANGES, notes->serial, from};

	if (!read_from(notes, &key, note, sizeof(*note)) || key.serial != notes->serial)
		return InvalidBlockNumber;
	if (note->version != SKV_RANGE_NOTE_VERSION)
		skv_pack_damaged("A note of a checkpoint is of an unknown version.");
	return (BlockNumber) key.chunk;
}

bool
skv_range_node_read(SkvRangeNotes *notes, int level, uint32 number, SkvDigest *node)
{
	NoteKey wanted = node_key(notes, level, number);
	NoteKey key = wanted;

	return read_from(notes, &key, node, sizeof(*node)) && memcmp(&key, &wanted, sizeof(key)) == 0;
}

void
skv_range_notes_remove_others(SkvRangeNotes *notes)
{
	for (int64 owner = OWNER_RANGES; owner <= OWNER_NODES; owner++)
	{
		NoteKey key = {owner, 0, 0};

		for (; read_from(notes, &key, NULL, 0) && key.serial < notes->serial; key.chunk++)
			add_edit(notes, REMOVE, key, skv_bytes("", 0));
	}
	flush(notes, REMOVE);
}

static void
blank_salt(SkvRangeNotes *notes, BlockNumber block, SkvRangeNote *note)
{
	note->salted = false;
	skv_wipe(&note->salt, sizeof(note->salt));
	add_edit(notes, REPLACE, (NoteKey){OWNER_RANGES, notes->serial, block},
			 skv_bytes(note, sizeof(*note)));
}

static void
blank_salts_of_rows(SkvRangeNotes *notes, ItemPointerData *tids, int count)
{
	BlockNumber block = InvalidBlockNumber;
	SkvRangeNote note = {0};

	qsort(tids, count, sizeof(*tids), skv_compare_tids);
	for (int i = 0; i < count; i++)
	{
		if (ItemPointerGetBlockNumber(&tids[i]) != block)
		{
			block = ItemPointerGetBlockNumber(&tids[i]);
			if (skv_range_note_read(notes, block, &note) != block)
				note.salted = false;
		}
		if (note.salted && skv_range_has(&note, ItemPointerGetOffsetNumber(&tids[i])))
			blank_salt(notes, block, &note);
	}
	skv_wipe(&note, sizeof(note));
}

static void
blank_all_salts(SkvRangeNotes *notes)
{
	SkvRangeNote note;

	for (BlockNumber block = 0;
		 (block = skv_range_note_read(notes, block, &note)) != InvalidBlockNumber; block++)
		if (note.salted)
			blank_salt(notes, block, &note);
	skv_wipe(&note, sizeof(note));
}

/* A checkpoint that failed midway may have left notes beside those of the last. */
static void
before_purge(SkvCompanion *companion, ItemPointerData *tids, int count)
{
	SkvRangeNotes notes = {.companion = companion};
	NoteKey key = {OWNER_RANGES, 0, 0};

	while (read_from(&notes, &key, NULL, 0))
	{
		notes.serial = key.serial;
		if (tids != NULL)
			blank_salts_of_rows(&notes, tids, count);
		else
			blank_all_salts(&notes);
		key = (NoteKey){OWNER_RANGES, key.serial + 1, 0};
	}
	flush(&notes, REPLACE);
}

void
skv_range_notes_init(void)
{
	skv_before_purge_hook = before_purge;
}
