/*
 * versions.c
 *		Choosing between two copies of a page of version tuples.
 *
 * These are not sealed, but the rows are, and each names its TID.  So every tuple that was not
 * rolled back must have its row, and every row of an unmarked leaf a live tuple (T1, E6).
 *
 * Heap's visibility routines are not used.  They set hint bits, which can send the
 * whole of a damaged page through WAL and over the source's copy.
 */
#include "postgres.h"

#include "access/transam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/hsearch.h"
#include "utils/rel.h"

#include "audit/check_tree.h"
#include "base/scratch.h"
#include "repair/versions.h"
#include "table/notes.h"
#include "table/stubs.h"
#include "table/version.h"

#define DISAGREES "Its version tuples disagree with the sealed rows."

typedef struct Side
{
	SkvPageCopy *copy;
	bool has_row[MaxHeapTuplesPerPage + 1];
	bool must_live[MaxHeapTuplesPerPage + 1];
	bool contradicted;
} Side;

/* A page that is damaged on its face, or differs from the source's. */
typedef struct Suspect
{
	BlockNumber block;
	Side ours;
	Side theirs;
} Suspect;

typedef struct Inquiry
{
	SkvRepair *repair;
	HTAB *suspects;
	List *in_order;
	int nkeys;
	uint64 last_row_id;
	uint64 next_number;
	SkvCompanionFacts facts;
	bool facts_are_older; /* than a stub or a placeholder */
} Inquiry;

static void
add_suspect(Inquiry *inquiry, BlockNumber block, const SkvPageCopy *ours)
{
	SkvRepair *repair = inquiry->repair;
	const char *fault = ours->fault != NULL ? ours->fault : "It differs from the source's copy.";
	MemoryContext caller;
	Suspect *suspect;

	if (repair->unfit != NULL || repair->room < 2)
	{
		skv_refuse(skv_note_loss(repair, skv_site(repair->table, block), fault, ours),
				   repair->unfit != NULL ? repair->unfit : SKV_NO_ROOM);
		return;
	}
	suspect = hash_search(inquiry->suspects, &block, HASH_ENTER, NULL);
	*suspect = (Suspect){.block = block};

	/* Ours is read again, so that no reader's pruning can make theirs the later one. */
	suspect->theirs.copy =
		skv_keep_copy(repair, skv_source_page(repair->source, repair->table, block));
	suspect->ours.copy = skv_keep_copy(repair, skv_copy_page(repair->table, block));
	caller = MemoryContextSwitchTo(repair->context);
	inquiry->in_order = lappend(inquiry->in_order, suspect);
	MemoryContextSwitchTo(caller);
}

static void
find_suspects(Inquiry *inquiry)
{
	SkvRepair *repair = inquiry->repair;
	BlockNumber nblocks = RelationGetNumberOfBlocks(repair->table);
	bool more = true;

	for (BlockNumber block = 0; more && block <= MaxBlockNumber; block++)
	{
		MemoryContext caller = skv_enter_scratch();
		SkvPageCopy *ours = skv_copy_page(repair->table, block);
		uint64 digest = ours->digest;

		CHECK_FOR_INTERRUPTS();
		more = block < nblocks;
		if (repair->unfit == NULL)
			more |= skv_source_digest(repair->source, repair->table, block, &digest);
		if (ours->fault != NULL || digest != ours->digest)
			add_suspect(inquiry, block, ours);
		skv_leave_scratch(caller);
	}
}

/* With the table locked, no transaction but ours that has written to it is still running. */
static bool
has_committed(TransactionId xid)
{
	if (!TransactionIdIsNormal(xid))
		return TransactionIdIsValid(xid);
	return TransactionIdIsCurrentTransactionId(xid) || TransactionIdDidCommit(xid);
}

static bool
was_inserted(HeapTupleHeader tuple)
{
	if (HeapTupleHeaderXminCommitted(tuple))
		return true;
	return !HeapTupleHeaderXminInvalid(tuple) && has_committed(HeapTupleHeaderGetRawXmin(tuple));
}

static bool
is_live(HeapTupleHeader tuple)
{
	if (!was_inserted(tuple))
		return false;
	if ((tuple->t_infomask & HEAP_XMAX_INVALID) || HEAP_XMAX_IS_LOCKED_ONLY(tuple->t_infomask))
		return true;
	return !has_committed(HeapTupleHeaderGetUpdateXid(tuple));
}

static HeapTupleHeader
tuple_at(const Side *side, OffsetNumber offset)
{
	Page page = side->copy->page.data;

	if (side->copy->fault != NULL || offset < FirstOffsetNumber ||
		offset > PageGetMaxOffsetNumber(page) || !ItemIdIsNormal(PageGetItemId(page, offset)))
		return NULL;
	return (HeapTupleHeader) PageGetItem(page, PageGetItemId(page, offset));
}

/* What a leaf says of a TID. */
typedef struct Claim
{
	OffsetNumber offset;
	uint64 row_id;
	bool must_live;
} Claim;

static void
confront(Side *side, Claim claim)
{
	HeapTupleHeader tuple = tuple_at(side, claim.offset);

	if (tuple != NULL && skv_header_row_id(tuple) == claim.row_id)
	{
		side->has_row[claim.offset] = true;
		side->must_live[claim.offset] |= claim.must_live;
	}
	else
		side->contradicted |= claim.must_live;
}

/* With such facts a purge would take one row for another, or a used object would be deleted. */
static bool
is_later_than_facts(const Inquiry *inquiry, int tree, SkvRef entry)
{
	uint64 next = inquiry->facts.remote.next;

	if (tree == SKV_ROWS)
		return skv_is_placeholder(entry, inquiry->nkeys) &&
			   skv_placeholder_number(entry, inquiry->nkeys) >= next;
	if (tree == SKV_NOTES)
		return skv_field_number(skv_ref_field(entry, 0)) == SKV_TOPIC_STUB &&
			   skv_field_number(skv_ref_field(entry, 1)) >= next;
	return tree == SKV_OVERFLOW && skv_is_stub(entry) &&
		   inquiry->facts.version < SKV_FACTS_WITH_STUBS;
}

static void
visit_leaf(void *arg, const SkvCheckedLeaf *leaf)
{
	Inquiry *inquiry = arg;

	for (int i = 0; i < leaf->entries.count; i++)
		inquiry->facts_are_older |=
			is_later_than_facts(inquiry, leaf->tree->number, leaf->entries.refs[i]);
	for (int i = 0; leaf->tree->number == SKV_ROWS && i < leaf->entries.count; i++)
	{
		Claim claim = {0, skv_row_id(leaf->entries.refs[i], inquiry->nkeys), !leaf->unpurged};
		ItemPointerData tid;
		BlockNumber block;
		Suspect *suspect;

		skv_row_tid(leaf->entries.refs[i], inquiry->nkeys, &tid);
		block = ItemPointerGetBlockNumberNoCheck(&tid);
		claim.offset = ItemPointerGetOffsetNumberNoCheck(&tid);
		inquiry->last_row_id = Max(inquiry->last_row_id, claim.row_id);
		suspect = hash_search(inquiry->suspects, &block, HASH_FIND, NULL);
		if (suspect == NULL)
			continue;
		confront(&suspect->ours, claim);
		confront(&suspect->theirs, claim);
	}
}

static void
ignore_fault(void *arg, SkvSite site, const char *fault)
{
}

static void
read_rows(void *arg)
{
	Inquiry *inquiry = arg;
	SkvCompanion *companion = skv_companion_open(inquiry->repair->table);
	SkvFaults *faults = palloc0(sizeof(SkvFaults));

	faults->report = ignore_fault;
	inquiry->nkeys = companion->layout->nkeys;
	skv_companion_facts(companion, &inquiry->facts);
	if (skv_file_ready(&companion->file))
		inquiry->next_number = skv_file_next_number(&companion->file);
	skv_check_file(
		&(SkvFileCheck){faults, companion->trees, SKV_COMPANION_TREES, visit_leaf, inquiry});
	skv_companion_close(companion);
}

static void
check_tuples(void *arg)
{
	Side *side = arg;

	for (int offset = FirstOffsetNumber; offset <= MaxHeapTuplesPerPage; offset++)
	{
		HeapTupleHeader tuple = tuple_at(side, (OffsetNumber) offset);

		if (tuple != NULL && (side->has_row[offset] ? side->must_live[offset] && !is_live(tuple)
													: was_inserted(tuple)))
			side->contradicted = true;
	}
}

static bool
is_sound(Side *side)
{
	return side->copy->fault == NULL && skv_meets_no_damage(check_tuples, side) &&
		   !side->contradicted;
}

static XLogRecPtr
lsn_of(const Side *side)
{
	return PageGetLSN(side->copy->page.data);
}

/* Whether what is left of our page is of a later time than theirs, and not just damaged there. */
static bool
theirs_is_older(const SkvRepair *repair, const Suspect *suspect)
{
	SkvPageCopy *remains = palloc0(sizeof(SkvPageCopy));

	remains->page = suspect->ours.copy->page;
	skv_appraise_copy(repair->table, suspect->block, remains);
	return lsn_of(&suspect->ours) > lsn_of(&suspect->theirs) &&
		   lsn_of(&suspect->ours) <= GetXLogInsertRecPtr() &&
		   remains->digest != suspect->theirs.copy->digest;
}

static void
decide(SkvRepair *repair, Suspect *suspect)
{
	SkvPageCopy *ours = suspect->ours.copy;
	bool ours_sound = is_sound(&suspect->ours);
	bool theirs_sound = is_sound(&suspect->theirs);
	const char *fault = ours->fault != NULL ? ours->fault : DISAGREES;
	SkvLoss *loss;

	if (ours_sound && (ours->digest == suspect->theirs.copy->digest ||
					   (theirs_sound && lsn_of(&suspect->ours) > lsn_of(&suspect->theirs))))
		return;
	if (ours_sound && !theirs_sound && ours->digest != SKV_BLANK_DIGEST)
	{
		repair->damaged_there++;
		return;
	}

	if (ours_sound)
		fault = ours->digest == SKV_BLANK_DIGEST ? "It is blank, and the source's copy is not."
												 : "It differs from the source's copy.";
	loss = skv_note_loss(repair, skv_site(repair->table, suspect->block), fault, ours);
	if (!theirs_sound)
		loss->refusal = suspect->theirs.copy->fault != NULL
							? SKV_DAMAGED_THERE
							: "The source's copy does not agree with the sealed rows.";
	else if (ours_sound && lsn_of(&suspect->ours) == lsn_of(&suspect->theirs))
		loss->refusal = "Nothing that is sealed says which is right.";
	else if (theirs_is_older(repair, suspect))
		loss->refusal = SKV_OLDER_THERE;
	else
		loss->copy = suspect->theirs.copy;
}

bool
skv_examine_versions(SkvRepair *repair)
{
	HASHCTL shape = {
		.keysize = sizeof(BlockNumber), .entrysize = sizeof(Suspect), .hcxt = repair->context};
	Inquiry inquiry = {repair, .suspects = hash_create("securekv suspects", 64, &shape,
													   HASH_ELEM | HASH_BLOBS | HASH_CONTEXT)};
	SkvLoss *metapage =
		skv_find_loss(repair, (SkvSite){repair->table->rd_rel->reltoastrelid, SKV_META_BLOCK});
	ListCell *cell;

	find_suspects(&inquiry);
	if (inquiry.in_order != NIL || (metapage != NULL && metapage->copy != NULL))
		(void) skv_meets_no_damage(read_rows, &inquiry);
	foreach (cell, inquiry.in_order)
	{
		MemoryContext caller = skv_enter_scratch();

		decide(repair, lfirst(cell));
		skv_leave_scratch(caller);
	}
	return !inquiry.facts_are_older &&
		   (inquiry.last_row_id == 0 || inquiry.last_row_id < inquiry.next_number);
}
