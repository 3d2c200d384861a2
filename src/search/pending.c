/*
 * pending.c
 *		Rows whose words wait at the end of the tree, to become entries in bulk.
 *
 * A row's words belong in as many leaves, and a put in each would cost too much.
 * So an insert appends them all as one entry, or as a few chunks:
 *
 *	tag, TID, chunk number | TID | the number of chunks, and keys, each after its length
 *
 * S2: a row leaves the list only once all its entries are in the tree.  A reader
 * reads the list first, and ignores the entries of each row that it found whole.
 * So it sees all of a visible row's keys, once, whatever flushes go on or fail.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/rel.h"

#include "base/fault.h"
#include "base/scratch.h"
#include "base/try.h"
#include "cascade/format.h"
#include "pack/format.h"
#include "search/loader.h"
#include "search/pending.h"
#include "search/search.h"

#define CHUNK_KEY_SIZE (1 + SKV_TID_SIZE + 1)
#define CHUNK_SIZE 3800
#define MOST_CHUNKS 64

/* About what a key takes in stock GIN's list beside its bytes, so that the limit means the same. */
#define KEY_WEIGHT 12

/* Each scan opens every pending row, which costs much the same however short that is. */
#define LEAST_ROW_WEIGHT 1024

/* One flush takes no more chunks than this, so that it ends, and its list of them is bounded. */
#define FLUSH_CHUNKS 100000

size_t
skv_pending_weight(SkvRowKeys row)
{
	size_t weight = 0;

	for (int i = 0; i < row.count; i++)
		weight += KEY_WEIGHT + row.keys[i].len;
	return Max(weight, LEAST_ROW_WEIGHT);
}

static SkvEntry
chunk_entry(uint64 tid, int number)
{
	uint8 *key = palloc(CHUNK_KEY_SIZE);

	key[0] = SKV_TAG_PENDING;
	*skv_put_ordered(key + 1, tid, SKV_TID_SIZE) = (uint8) number;
	return skv_key_entry(skv_bytes(key, CHUNK_KEY_SIZE), tid);
}

/* Lays out the keys from *next on that fit a chunk, after a byte that is left for the count. */
static SkvField
fill_chunk(SkvRowKeys row, int *next)
{
	uint8 *chunk = palloc(CHUNK_SIZE);
	uint8 *end = chunk + 1;

	for (; *next < row.count; ++*next)
	{
		SkvField key = row.keys[*next];

		if (end + skv_varint_size(key.len) + key.len > chunk + CHUNK_SIZE)
			break;
		end = skv_put_varint(end, key.len);
		memcpy(end, key.data, key.len);
		end += key.len;
	}
	return skv_bytes(chunk, end - chunk);
}

/* Serializable readers lock the list as the metapage, and so leave the last leaf to others. */
bool
skv_pending_put(SkvSearch *search, SkvRowKeys row, uint64 tid)
{
	SkvField chunks[MOST_CHUNKS];
	int count = 0;
	int next = 0;

	while (next < row.count && count < MOST_CHUNKS)
		chunks[count++] = fill_chunk(row, &next);
	if (next < row.count)
		return false;
	for (int i = 0; i < count; i++)
	{
		SkvEntry key = chunk_entry(tid, i);
		SkvField fields[] = {key.fields[0], key.fields[1], chunks[i]};

		*unconstify(uint8 *, chunks[i].data) = (uint8) count;
		skv_tree_put(&search->tree, &(SkvEntry){fields, lengthof(fields)}, 1, SKV_PUT_NO_CONFLICT);
	}
	CheckForSerializableConflictIn(search->rel, NULL, SKV_META_BLOCK);
	return true;
}

static void
step(SkvPendingReader *reader)
{
	if (!skv_cursor_step(reader->cursor, ForwardScanDirection, &reader->next))
		reader->next.pack = NULL;
}

void
skv_pending_begin(SkvPendingReader *reader, SkvSearch *search, uint64 from, Snapshot snapshot)
{
	uint8 start[CHUNK_KEY_SIZE] = {SKV_TAG_PENDING};
	SkvField key = skv_bytes(start, sizeof(start));

	*reader = (SkvPendingReader){.search = search};
	if (!search->layout->has_words)
		return;
	if (snapshot != NULL)
		PredicateLockPage(search->rel, SKV_META_BLOCK, snapshot);
	skv_put_ordered(start + 1, from, SKV_TID_SIZE);
	reader->cursor = skv_cursor_begin(&search->tree, NULL);
	skv_cursor_seek_key(reader->cursor, &key, 1, false);
	step(reader);
	if (reader->next.pack == NULL)
		return;
	initStringInfo(&reader->bytes);
	reader->capacity = 64;
	reader->row.keys = palloc(reader->capacity * sizeof(SkvField));
}

static void
list_keys(SkvPendingReader *reader)
{
	SkvReader bytes = {(uint8 *) reader->bytes.data,
					   (uint8 *) reader->bytes.data + reader->bytes.len};
	SkvField *keys;
	int count = 0;

	/* A key and its length take two bytes at least, or it is damaged. */
	if (reader->capacity <= reader->bytes.len / 2)
	{
		reader->capacity = reader->bytes.maxlen / 2 + 1;
		reader->row.keys = repalloc(reader->row.keys, reader->capacity * sizeof(SkvField));
	}
	keys = reader->row.keys;
	while (bytes.next < bytes.end)
	{
		size_t len = skv_take_varint(&bytes, SKV_LONGEST_KEY);

		if (unlikely(len == 0))
			skv_search_damaged(reader->search);
		keys[count++] = skv_bytes(skv_take_bytes(&bytes, len), len);
	}
	reader->row.count = count;
}

bool
skv_pending_next(SkvPendingReader *reader)
{
	SkvSearch *search = reader->search;
	int found = 0;
	int wanted = 0;

	if (reader->next.pack == NULL)
		return false;
	CHECK_FOR_INTERRUPTS();
	reader->tid = skv_search_tid(search, skv_ref_field(reader->next, 1));
	resetStringInfo(&reader->bytes);
	do
	{
		SkvField key = skv_ref_field(reader->next, 0);
		SkvField chunk = skv_ref_field(reader->next, SKV_SEARCH_KEY_FIELDS);

		if (key.len != CHUNK_KEY_SIZE || key.data[0] != SKV_TAG_PENDING || chunk.len == 0)
			skv_search_damaged(search);
		reader->last = key.data[CHUNK_KEY_SIZE - 1];
		if (found++ == 0)
			reader->first = reader->last;
		wanted = chunk.data[0];
		appendBinaryStringInfo(&reader->bytes, (const char *) chunk.data + 1, (int) chunk.len - 1);
		step(reader);
	} while (reader->next.pack != NULL &&
			 skv_search_tid(search, skv_ref_field(reader->next, 1)) == reader->tid);

	reader->whole = found == wanted;
	reader->row.count = 0;
	if (reader->whole)
		list_keys(reader);
	return true;
}

void
skv_pending_end(SkvPendingReader *reader)
{
	if (reader->cursor != NULL)
		skv_cursor_end(reader->cursor);
	if (reader->row.keys != NULL)
	{
		pfree(reader->row.keys);
		pfree(reader->bytes.data);
	}
	*reader = (SkvPendingReader){.search = reader->search};
}

List *
skv_pending_chunks(const SkvPendingReader *reader, List *chunks)
{
	for (int i = reader->first; i <= reader->last; i++)
		chunks = lappend(chunks, chunk_entry(reader->tid, i).fields);
	return chunks;
}

static bool
has_anchor(SkvSearch *search, uint64 tid)
{
	return skv_search_has_entry(search, skv_bare_key(SKV_TAG_ANCHOR), tid);
}

bool
skv_search_has_row(SkvSearch *search, uint64 tid)
{
	SkvPendingReader reader;
	bool pending;

	skv_pending_begin(&reader, search, tid, NULL);
	pending = skv_pending_next(&reader) && reader.tid == tid;
	skv_pending_end(&reader);
	return pending || has_anchor(search, tid);
}

size_t
skv_pending_weigh(SkvSearch *search, size_t enough)
{
	SkvPendingReader reader;
	size_t sum = 0;

	skv_pending_begin(&reader, search, 0, NULL);
	while (sum < enough && skv_pending_next(&reader))
		sum += skv_pending_weight(reader.row);
	skv_pending_end(&reader);
	return sum;
}

/* A flush that failed has left the row its anchor, and perhaps some of its entries. */
static void
keep_missing_keys(SkvSearch *search, SkvRowKeys *row, uint64 tid)
{
	int kept = 0;

	for (int i = 0; i < row->count; i++)
		if (!skv_search_has_entry(search, row->keys[i], tid))
			row->keys[kept++] = row->keys[i];
	row->count = kept;
}

void
skv_pending_flush(SkvSearch *search)
{
	MemoryContext caller = skv_enter_scratch();
	SkvSearchLoader *loader = NULL;
	SkvEntry *anchors = NULL;
	int nanchors = 0;
	List *chunks = NIL;
	SkvPendingReader reader;

	skv_pending_begin(&reader, search, 0, NULL);
	while (list_length(chunks) < FLUSH_CHUNKS && skv_pending_next(&reader))
	{
		if (loader == NULL)
		{
			loader = skv_search_loader_begin(search);
			anchors = palloc(FLUSH_CHUNKS * sizeof(SkvEntry));
		}
		if (has_anchor(search, reader.tid))
			keep_missing_keys(search, &reader.row, reader.tid);
		else if (reader.whole)
			anchors[nanchors++] = skv_anchor_entry(reader.tid, reader.row.count);
		else
			continue;
		skv_search_loader_add(loader, reader.row, reader.tid, NULL);
		chunks = skv_pending_chunks(&reader, chunks);
	}
	skv_pending_end(&reader);

	if (loader != NULL)
	{
		skv_tree_put(&search->tree, anchors, nanchors, SKV_PUT_PACKED | SKV_PUT_NO_CONFLICT);
		skv_fault_point("flush-anchors");
		skv_search_loader_finish(loader);
		skv_fault_point("flush-entries");
		(void) skv_search_remove(search, chunks);
	}
	skv_leave_scratch(caller);
}

static void
flush_step(void *search)
{
	skv_pending_flush(search);
}

/* The list ends in the last leaf, which is dated by its puts. */
static bool
is_closed(SkvSearch *search, TimestampTz closed)
{
	SkvCursor *cursor = skv_cursor_begin(&search->tree, NULL);
	bool is_old = false;
	SkvRef last;

	if (skv_cursor_step(cursor, BackwardScanDirection, &last) &&
		skv_key_tag(search, skv_ref_field(last, 0)) == SKV_TAG_PENDING)
	{
		SkvPage page = skv_page_lock_any(&search->file, skv_cursor_leaf(cursor)->block, false);

		is_old = page.header->marks.written_at <= closed / USECS_PER_SEC;
		skv_page_unlock(page);
	}
	skv_cursor_end(cursor);
	return is_old;
}

/* A flush takes room, and a full volume must not fail a VACUUM. */
void
skv_search_settle(SkvSearch *search, TimestampTz closed)
{
	if (search->layout->has_words && !search->tree.fallible && is_closed(search, closed) &&
		skv_try(flush_step, search) != NULL)
		ereport(LOG, (errmsg("could not flush the pending rows of index \"%s\"",
							 RelationGetRelationName(search->rel))));
}
