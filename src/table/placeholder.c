/*
 * placeholder.c
 *		Following placeholders, and the opened packs that they have led to.
 *
 * A reader may hold a placeholder while a purge or a recall brings its row home and removes the
 * stub.  The row comes first (O2), so a reader that finds no stub looks the row up again.
 *
 * A row id's entry never changes, so an opened pack is good for as long as it has that id.
 */
#include "postgres.h"

#include "access/table.h"
#include "miscadmin.h"
#include "utils/rel.h"

#include "base/scratch.h"
#include "remote/activity.h"
#include "remote/fetch.h"
#include "table/placeholder.h"
#include "tree/cache.h"

typedef struct Opened
{
	SkvPack *pack;
	uint64 first; /* the number of its first row */
	Oid table;
	uint8 file_id[SKV_FILE_ID_SIZE];
} Opened;

static MemoryContext memory = NULL;
static Opened opened[SKV_OPEN_REMOTE_PACKS]; /* the most recently used first */
static int nopened = 0;

static void
forget_all(void)
{
	nopened = 0;
	MemoryContextReset(memory);
}

static SkvRef
move_to_front(int place, Opened pack, uint64 number)
{
	memmove(opened + 1, opened, place * sizeof(Opened));
	opened[0] = pack;
	return (SkvRef){pack.pack, (int) (number - pack.first)};
}

static bool
has_row(const Opened *pack, uint64 number, SkvRef placeholder, int nkeys)
{
	return number - pack->first < (uint64) skv_pack_count(pack->pack) &&
		   skv_row_id((SkvRef){pack->pack, (int) (number - pack->first)}, nkeys) ==
			   skv_row_id(placeholder, nkeys);
}

SkvPack *
skv_open_row_pack(const SkvRowStub *stub, MemoryContext context)
{
	SkvPack *pack = skv_remote_open(&stub->stub, 0, context);

	if (stub->last - stub->first + 1 != (uint64) skv_pack_count(pack))
		skv_row_damaged();
	return pack;
}

/* A row that has come home, as a pack of its own. */
static SkvPack *
copy_row(SkvRef row)
{
	SkvEntry entry = skv_ref_entry(row, 0);
	size_t size = skv_entry_size(&entry);
	uint8 *encoded = palloc(size);

	(void) skv_pack_encode(&entry, 1, SKV_CODEC_NONE, encoded, size);
	return skv_pack_open(memory, skv_bytes(encoded, size));
}

/*
 * Opens the pack that has a number, and sets *place to the row's in it; NULL if it has no stub, or
 * is another row's.  The shared cache may have kept a placeholder from a copy of the file that was
 * rolled back, and this file gives out those numbers again (C1).
 */
static SkvPack *
open_by_number(SkvCompanion *companion, uint64 number, SkvRef placeholder, uint64 *place)
{
	SkvCursor *cursor = skv_row_stubs_from(companion, number);
	SkvPack *pack = NULL;
	SkvRowStub stub;

	if (skv_next_row_stub(cursor, &stub) && stub.first <= number)
	{
		pack = skv_open_row_pack(&stub, memory);
		if (has_row(&(Opened){.pack = pack, .first = stub.first}, number, placeholder,
					companion->layout->nkeys))
			*place = number - stub.first;
		else
		{
			skv_pack_free(pack);
			pack = NULL;
		}
	}
	skv_cursor_end(cursor);
	return pack;
}

/* The row may even have been offloaded again. */
static SkvPack *
open_wherever(SkvCompanion *companion, SkvRef placeholder, uint64 *place)
{
	int nkeys = companion->layout->nkeys;
	uint64 number = skv_placeholder_number(placeholder, nkeys);
	SkvPack *pack = NULL;

	while (pack == NULL && (pack = open_by_number(companion, number, placeholder, place)) == NULL)
	{
		SkvRef row;
		SkvNode *node = skv_tree_get(&companion->trees[SKV_ROWS],
									 skv_ref_entry(placeholder, nkeys + 1).fields, &row);

		if (node == NULL)
			skv_row_died(companion->table);
		if (!skv_is_placeholder(row, nkeys))
			pack = copy_row(row);
		else if (skv_placeholder_number(row, nkeys) != number)
			number = skv_placeholder_number(row, nkeys);
		else
			skv_row_damaged();
		skv_node_unpin(node);
	}
	return pack;
}

static pg_noinline SkvRef
open_row(Oid relid, const SkvLayout *layout, SkvRef placeholder)
{
	uint64 number = skv_placeholder_number(placeholder, layout->nkeys);
	MemoryContext caller = skv_enter_scratch();
	Relation table = table_open(relid, AccessShareLock);
	SkvCompanion *companion = skv_companion_open(table);
	Opened pack = {.table = relid};
	uint64 place = 0;

	if (memory == NULL)
	{
		memory = AllocSetContextCreate(TopMemoryContext, "securekv remote packs",
									   ALLOCSET_DEFAULT_SIZES);
		skv_keyring_on_lock(forget_all);
	}
	pack.pack = open_wherever(companion, placeholder, &place);
	pack.first = number - place;
	memcpy(pack.file_id, layout->file_id, SKV_FILE_ID_SIZE);
	skv_companion_close(companion);
	table_close(table, AccessShareLock);
	skv_leave_scratch(caller);

	if (!has_row(&pack, number, placeholder, layout->nkeys))
		skv_row_damaged();
	if (nopened == SKV_OPEN_REMOTE_PACKS)
		skv_pack_free(opened[--nopened].pack);
	return move_to_front(nopened++, pack, number);
}

SkvRef
skv_follow_placeholder(Oid table, const SkvLayout *layout, SkvRef placeholder)
{
	uint64 number = skv_placeholder_number(placeholder, layout->nkeys);

	skv_remote_reads++;
	for (int i = 0; i < nopened; i++)
		if (opened[i].table == table &&
			memcmp(opened[i].file_id, layout->file_id, SKV_FILE_ID_SIZE) == 0 &&
			has_row(&opened[i], number, placeholder, layout->nkeys))
			return move_to_front(i, opened[i], number);
	return open_row(table, layout, placeholder);
}
