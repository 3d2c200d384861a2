/*
 * offload.c
 *		One pass over the row tree, which fills two runs of objects: rows, and large values.
 *
 * A row moves whole, and leaves a placeholder.  But a row that has values in the overflow tree
 * stays, and those move instead: so a get makes one request either way, and a purge finds a dead
 * row's values with none.
 *
 * Nothing is remembered of what an object holds.  Once it is stored, its packs are opened again,
 * and their entries name those that are to be replaced.  No writer changes an entry, and the lock
 * keeps purges away; a row that dies meanwhile leaves a dead placeholder in its marked leaf.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

#include "base/fault.h"
#include "base/scratch.h"
#include "remote/activity.h"
#include "remote/shipment.h"
#include "table/fate.h"
#include "table/large.h"
#include "table/offload.h"
#include "table/recall.h"
#include "table/stubs.h"
#include "tree/sort.h"

/* A request costs so much more than opening a pack that remote packs are larger. */
#define PACK_SIZE_FACTOR 4

/* The edits for an object are made once there are this many, and no pack calls for more. */
#define EDITS_AT_ONCE SKV_MAX_PACK_ENTRIES

typedef struct Edits
{
	SkvEntry entries[2 * EDITS_AT_ONCE];
	int count;
} Edits;

typedef struct Offload
{
	SkvCompanion *companion;
	const SkvOffloadRequest *request;
	SkvOffloadResult result;
	bool late;
	SkvShipment *rows;
	SkvShipment *values;

	/* The rows of the next pack. */
	MemoryContext pack_context;
	SkvEntry gathered[SKV_MAX_PACK_ENTRIES];
	int ngathered;
	size_t raw_size;
} Offload;

static void
replace_all(SkvTree *tree, Edits *edits)
{
	skv_sort_entries(tree, edits->entries, edits->count);
	skv_tree_replace(tree, edits->entries, edits->count);
}

static void
remove_all(SkvTree *tree, Edits *edits)
{
	skv_sort_entries(tree, edits->entries, edits->count);
	(void) skv_tree_remove(tree, edits->entries, edits->count);
}

static Edits *
new_edits(void)
{
	Edits *edits = palloc(sizeof(Edits));

	edits->count = 0;
	return edits;
}

static void
add_edit(Edits *edits, SkvEntry entry)
{
	edits->entries[edits->count++] = skv_entry_copy(&entry);
}

/* The numbers are unsettled before any stub has them (O3). */
static void
put_row_stubs(SkvCompanion *companion, const SkvShipment *shipment, SkvRemoteFacts *facts)
{
	Edits *stubs = new_edits();

	facts->unsettled = facts->next;
	for (int i = 0; i < shipment->count; i++)
	{
		SkvPack *pack = skv_shipment_pack(shipment, i);
		SkvRowStub stub = {facts->next, facts->next + skv_pack_count(pack) - 1,
						   skv_shipment_stub(shipment, i)};
		SkvStubEntry room;

		add_edit(stubs, skv_row_stub_entry(&stub, &room));
		facts->next = stub.last + 1;
		facts->rows += skv_pack_count(pack);
		facts->packs++;
		skv_pack_free(pack);
	}
	facts->unsettled_end = facts->next;
	skv_write_remote_facts(companion, facts);
	skv_tree_put(&companion->trees[SKV_NOTES], stubs->entries, stubs->count,
				 SKV_PUT_PACKED | SKV_PUT_NO_CONFLICT | SKV_PUT_DENSE);
	skv_fault_point("offload-stubs");
}

static void
add_placeholders(Edits *edits, SkvPack *pack, int nkeys, uint64 *number)
{
	SkvField fields[SKV_NUMBER_FIELD(INDEX_MAX_KEYS) + 1];

	for (int i = 0; i < skv_pack_count(pack); i++, ++*number)
	{
		skv_ref_fields((SkvRef){pack, i}, SKV_MAP_FIELD(nkeys), fields);
		fields[SKV_MAP_FIELD(nkeys)] = skv_bytes("", 0);
		fields[SKV_NUMBER_FIELD(nkeys)] = skv_bytes(number, sizeof(*number));
		add_edit(edits, (SkvEntry){fields, SKV_NUMBER_FIELD(nkeys) + 1});
	}
}

static void
install_rows(Offload *offload)
{
	SkvCompanion *companion = offload->companion;
	SkvRemoteFacts facts = skv_remote_facts(companion);
	uint64 number = facts.next;

	put_row_stubs(companion, offload->rows, &facts);
	for (int next = 0; next < offload->rows->count;)
	{
		MemoryContext caller = skv_enter_scratch();
		Edits *placeholders = new_edits();

		while (next < offload->rows->count && placeholders->count < EDITS_AT_ONCE)
		{
			SkvPack *pack = skv_shipment_pack(offload->rows, next++);

			add_placeholders(placeholders, pack, companion->layout->nkeys, &number);
			skv_pack_free(pack);
		}
		replace_all(&companion->trees[SKV_ROWS], placeholders);
		offload->result.moved += placeholders->count;
		skv_leave_scratch(caller);
		skv_fault_point("offload-rows");
	}
	facts.unsettled = facts.unsettled_end = 0;
	skv_write_remote_facts(companion, &facts);
}

/* A piece's stub takes the place of its first chunk, and then the others go. */
static void
install_values(Offload *offload)
{
	SkvTree *tree = &offload->companion->trees[SKV_OVERFLOW];

	for (int next = 0; next < offload->values->count;)
	{
		MemoryContext caller = skv_enter_scratch();
		Edits *stubs = new_edits();
		Edits *chunks = new_edits();

		for (; next < offload->values->count && chunks->count < EDITS_AT_ONCE; next++)
		{
			SkvRef chunk = {skv_shipment_pack(offload->values, next), 0};
			SkvStub stub = skv_shipment_stub(offload->values, next);
			SkvField fields[SKV_STUB_FIELDS];

			offload->result.moved += skv_chunk_number(chunk) == 0;
			add_edit(stubs, skv_piece_stub_entry(chunk, &stub, fields));
			while (++chunk.row < skv_pack_count(chunk.pack))
				add_edit(chunks, skv_ref_entry(chunk, tree->nkeys));
			skv_pack_free(chunk.pack);
		}
		replace_all(tree, stubs);
		skv_fault_point("offload-pieces");
		remove_all(tree, chunks);
		skv_leave_scratch(caller);
	}
}

static void
send_object(Offload *offload, SkvShipment *shipment, bool continued)
{
	MemoryContext caller;

	if (shipment->count == 0)
		return;
	caller = skv_enter_scratch();
	skv_shipment_send(shipment, continued);
	skv_companion_admit(offload->companion, SKV_FACTS_WITH_STUBS);
	if (shipment == offload->rows)
		install_rows(offload);
	else
		install_values(offload);
	skv_leave_scratch(caller);

	skv_move.bytes_moved += shipment->size;
	skv_shipment_advance(shipment);
	offload->late = GetCurrentTimestamp() >= offload->request->deadline;
}

static void
close_pack(Offload *offload)
{
	if (offload->ngathered == 0)
		return;
	if (skv_shipment_is_due(offload->rows))
		send_object(offload, offload->rows, true);
	skv_shipment_add(offload->rows, offload->gathered, offload->ngathered);
	skv_shipment_end_span(offload->rows);
	MemoryContextReset(offload->pack_context);
	offload->ngathered = 0;
	offload->raw_size = 0;
}

static void
gather_row(Offload *offload, SkvRef row)
{
	size_t goal = Min(PACK_SIZE_FACTOR * offload->rows->policy.pack_size, SKV_MAX_PACK_RAW);
	SkvEntry entry = skv_ref_entry(row, 0);
	size_t size = skv_entry_size(&entry);
	MemoryContext caller;

	if (offload->raw_size + size > goal || offload->ngathered == SKV_MAX_PACK_ENTRIES)
		close_pack(offload);
	caller = MemoryContextSwitchTo(offload->pack_context);
	offload->gathered[offload->ngathered++] = skv_entry_copy(&entry);
	offload->raw_size += size;
	MemoryContextSwitchTo(caller);
}

/* A piece that has a stub is passed over, but for chunks that a move which was cut short has left.
 */
static void
ship_piece(Offload *offload, const SkvPiece *piece)
{
	if (piece->is_remote)
		(void) skv_tree_remove(&offload->companion->trees[SKV_OVERFLOW], piece->chunks + 1,
							   piece->count - 1);
	else if (piece->count > 1 || skv_entry_size(&piece->chunks[0]) >= SKV_LEAST_LARGE)
	{
		if (skv_shipment_is_full(offload->values) ||
			(skv_shipment_is_due(offload->values) &&
			 offload->values->spanned == offload->values->count))
			send_object(offload, offload->values, true);
		skv_shipment_add(offload->values, piece->chunks, piece->count);
	}
}

static void
ship_value(Offload *offload, SkvValueName name)
{
	bool more = true;

	for (uint64 number = 0; more; number++)
	{
		MemoryContext caller = skv_enter_scratch();
		SkvPiece piece;

		CHECK_FOR_INTERRUPTS();
		more = skv_overflow_piece(&offload->companion->trees[SKV_OVERFLOW], name, number, &piece);
		if (more)
			ship_piece(offload, &piece);
		skv_leave_scratch(caller);
	}
}

static void
offload_row(Offload *offload, SkvRef row)
{
	const SkvLayout *layout = offload->companion->layout;
	List *shares = skv_add_shares(NIL, layout, row, InvalidAttrNumber);
	ListCell *cell;

	if (shares == NIL && skv_ref_nfields(row) > layout->nkeys + SKV_EXTRA_FIELDS)
		gather_row(offload, row);
	foreach (cell, shares)
		ship_value(offload, ((const SkvShare *) lfirst(cell))->name);
	skv_shipment_end_span(offload->values);
}

static void
offload_run(Offload *offload, SkvJudge *judge, const SkvRef *run, int count)
{
	int nkeys = offload->companion->layout->nkeys;
	SkvRef *due = palloc(count * sizeof(SkvRef));
	SkvFate *fates;
	int ndue = 0;

	for (int i = 0; i < count; i++)
		if (!skv_is_placeholder(run[i], nkeys) &&
			skv_row_id(run[i], nkeys) < offload->request->before)
			due[ndue++] = run[i];
	fates = skv_judge_rows(judge, due, ndue);
	for (int i = 0; i < ndue && !offload->late; i++)
	{
		offload->result.undecided += fates[i] == SKV_FATE_OPEN;
		if (fates[i] == SKV_FATE_LIVE)
			offload_row(offload, due[i]);
	}
	skv_move.rows_done += count;
	skv_move_publish();
}

static void
offload_tree(Offload *offload)
{
	SkvCursor *cursor = skv_cursor_begin(&offload->companion->trees[SKV_ROWS], NULL);
	const SkvRef *run;
	SkvJudge judge;
	int count;

	skv_judge_begin(&judge, offload->companion, false, NULL);
	skv_cursor_read_once(cursor);
	while (!offload->late &&
		   (count = skv_cursor_step_run(cursor, ForwardScanDirection, PG_INT32_MAX, &run)) > 0)
	{
		MemoryContext caller = skv_enter_scratch();

		CHECK_FOR_INTERRUPTS();
		offload_run(offload, &judge, run, count);
		skv_leave_scratch(caller);
	}
	skv_cursor_end(cursor);
	offload->result.finished = !offload->late;

	close_pack(offload);
	send_object(offload, offload->rows, false);
	send_object(offload, offload->values, false);
}

SkvOffloadResult
skv_offload(SkvCompanion *companion, const SkvOffloadRequest *request)
{
	const SkvPackPolicy *policy = &companion->trees[SKV_ROWS].policy;
	SkvOffloadResult result = {.finished = true};
	MemoryContext caller;
	Offload *offload;

	if (!skv_file_ready(&companion->file))
		return result;
	skv_settle_stubs(companion);

	caller = skv_enter_scratch();
	offload = palloc0(sizeof(Offload));
	offload->companion = companion;
	offload->request = request;
	offload->rows = skv_shipment_begin(request->store, policy);
	offload->values = skv_shipment_begin(request->store, policy);
	offload->pack_context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv remote pack", ALLOCSET_DEFAULT_SIZES);
	offload_tree(offload);
	result = offload->result;
	skv_leave_scratch(caller);
	return result;
}
