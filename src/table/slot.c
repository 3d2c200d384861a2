/*
 * slot.c
 *		A virtual slot that decodes lazily and has system columns.
 *
 * Forming a heap tuple for each row, only for the executor to take it apart,
 * would decompress every column.  This slot points into the pack instead.  It
 * also keeps a copy of the version tuple, which foreign keys and triggers read.
 * Once the executor stores values of its own, it behaves as a virtual slot.
 *
 * Some extensions take any table's slot for heap's, and read its heap tuple.  A
 * stored row that is materialized has one in that very place.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "access/xact.h"
#include "storage/procarray.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "compat.h"
#include "table/large.h"
#include "table/placeholder.h"
#include "table/slot.h"
#include "tree/cache.h"

/* Most rows' values fit in this much; the rest are allocated. */
#define VALUE_SPACE 1000

typedef struct SkvSlot
{
	VirtualTupleTableSlot virtual;

	bool inserted;
	bool has_version;
	SkvVersion version;

	bool decoded_here; /* the values are, or will be, in `space` */
	SkvStoredRow row;  /* no pack if nothing is left to decode; no node if the pack is its own */
	Oid table;
	Oid companion;
	bool reads_whole;
	SkvLayout *layout; /* the slot's own copy, since it may outlive a scan */
	SkvDatumSpace space;
	char *values;
} SkvSlot;

StaticAssertDecl(offsetof(SkvSlot, virtual.data) == offsetof(HeapTupleTableSlot, tuple),
				 "the memory that a virtual slot frees serves for the heap tuple");

static void
init_slot(TupleTableSlot *base)
{
	((SkvSlot *) base)->space.context = base->tts_mcxt;
}

static void
release_row(SkvSlot *slot)
{
	SkvStoredRow row = slot->row;

	slot->row.node = NULL;
	slot->row.ref.pack = NULL;
	if (row.node != NULL)
		skv_node_unpin(row.node);
	else if (row.ref.pack != NULL)
		skv_pack_free(row.ref.pack);
}

static inline void
forget_values(SkvSlot *slot)
{
	if (unlikely(TTS_SHOULDFREE(&slot->virtual.base)))
		TTSOpsVirtual.clear(&slot->virtual.base);
	if (unlikely(slot->space.allocated != NIL))
		skv_datum_space_release(&slot->space);
	slot->space.next = slot->values;
}

static void
clear_slot(TupleTableSlot *base)
{
	SkvSlot *slot = (SkvSlot *) base;

	release_row(slot);
	forget_values(slot);
	TTSOpsVirtual.clear(base);
	slot->inserted = false;
	slot->has_version = false;
	slot->decoded_here = false;
}

static void
release_slot(TupleTableSlot *base)
{
	SkvSlot *slot = (SkvSlot *) base;

	if (slot->layout != NULL)
		pfree(slot->layout);
	if (slot->values != NULL)
		pfree(slot->values);
}

static struct varlena *
read_overflow(SkvSlot *slot, SkvValueName name)
{
	Relation table = table_open(slot->table, AccessShareLock);
	SkvCompanion *companion = skv_companion_open(table);
	struct varlena *value;
	bool settled = false;

	while ((value = skv_overflow_read(&companion->trees[SKV_OVERFLOW], name)) == NULL)
		if (!skv_version_await_row(table, &slot->version, &settled))
			skv_row_died(table);
	skv_companion_close(companion);
	table_close(table, AccessShareLock);
	return value;
}

/* Chunks come after their row, so a reader that sees uncommitted rows may have to wait for them. */
static bool
may_be_unfinished(const SkvVersion *version)
{
	HeapTupleHeader header = skv_version_header(version);

	return !version->unread && !HeapTupleHeaderXminCommitted(header) &&
		   !TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetRawXmin(header)) &&
		   TransactionIdIsInProgress(HeapTupleHeaderGetRawXmin(header));
}

static pg_noinline Datum
overflow_datum(SkvSlot *slot, AttrNumber attnum, SkvField field, SkvShape shape)
{
	MemoryContext caller = MemoryContextSwitchTo(slot->space.context);
	struct varlena *value;

	if (field.data != NULL && shape.len != -1)
		skv_row_damaged();
	if (field.data != NULL && !slot->reads_whole && !may_be_unfinished(&slot->version))
		value = skv_large_pointer(slot->companion, slot->layout->file_id, field);
	else
		value = read_overflow(
			slot, skv_value_name(skv_row_id(slot->row.ref, slot->layout->nkeys), attnum, field));
	slot->space.allocated = lappend(slot->space.allocated, value);
	MemoryContextSwitchTo(caller);
	if (shape.len == -1)
		return PointerGetDatum(value);
	return skv_field_to_datum(skv_bytes(VARDATA(value), VARSIZE(value) - VARHDRSZ), shape,
							  &slot->space);
}

/*
 * The slot's descriptor, and not the table's, gives the types: ALTER TYPE reads
 * the old rows with the old one.  Core supplies columns added since the row was
 * written, from the first that is left undecoded.
 */
static void
decode_columns(TupleTableSlot *base, int natts)
{
	SkvSlot *slot = (SkvSlot *) base;
	SkvRef ref = slot->row.ref;
	Datum *values = base->tts_values;
	bool *isnull = base->tts_isnull;
	const int16 *numbers;
	SkvField map;
	bool is_remote;
	int nkeys;
	int i;

	if (ref.pack == NULL)
		elog(ERROR, "securekv slot has no row to decode");
	numbers = slot->layout->fields;
	nkeys = slot->layout->nkeys;
	map = skv_ref_field(ref, SKV_MAP_FIELD(nkeys));
	is_remote = skv_map_is_placeholders(map);
	natts = Min(natts, slot->layout->ncolumns);

	for (i = base->tts_nvalid; i < natts; i++)
	{
		int number = numbers[i];
		Form_pg_attribute attribute;
		SkvShape shape;
		SkvField field;

		isnull[i] = true;
		values[i] = (Datum) 0;
		if (number == SKV_UNREAD)
			continue;
		attribute = TupleDescAttr(base->tts_tupleDescriptor, i);
		if (attribute->attisdropped)
			continue;
		shape = (SkvShape){attribute->attlen, attribute->attbyval};
		if (unlikely(is_remote) && number >= nkeys)
		{
			ref = skv_follow_placeholder(slot->table, slot->layout, ref);
			is_remote = false;
		}

		field = skv_ref_field(ref, number);
		if (unlikely(skv_map_has(map, (AttrNumber) (i + 1))))
			values[i] = overflow_datum(slot, (AttrNumber) (i + 1), field, shape);
		else if (likely(field.data != NULL))
			values[i] = number < nkeys ? skv_key_field_to_datum(field, shape, &slot->space)
									   : skv_field_to_datum(field, shape, &slot->space);
		else if (number < skv_ref_nfields(ref))
			continue;
		else
			break;
		isnull[i] = false;
	}
	base->tts_nvalid = (AttrNumber) i;
}

static Datum
get_system_column(TupleTableSlot *base, int attnum, bool *isnull)
{
	SkvSlot *slot = (SkvSlot *) base;
	HeapTupleData tuple = {SKV_VERSION_SIZE, base->tts_tid, base->tts_tableOid,
						   skv_version_header(&slot->version)};

	if (!slot->has_version)
		return TTSOpsVirtual.getsysattr(base, attnum, isnull);
	if (slot->version.unread)
	{
		Relation table = table_open(slot->table, NoLock);

		skv_version_read_late(table, &slot->version);
		table_close(table, NoLock);
	}
	return heap_getsysattr(&tuple, attnum, base->tts_tupleDescriptor, isnull);
}

/* Foreign keys ask this of the old row of an update.  Older servers read its xmin instead. */
static inline bool
is_of_this_transaction(TupleTableSlot *base)
{
	bool isnull;
	Datum xmin = get_system_column(base, MinTransactionIdAttributeNumber, &isnull);

	return TransactionIdIsCurrentTransactionId(DatumGetTransactionId(xmin));
}

/* Defaults of added columns point into the descriptor, which the slot has pinned. */
void
skv_slot_unpin(TupleTableSlot *base)
{
	if (base->tts_ops == &skv_slot_ops && ((SkvSlot *) base)->row.ref.pack != NULL)
	{
		slot_getallattrs(base);
		release_row((SkvSlot *) base);
	}
}

static void
copy_slot(TupleTableSlot *base, TupleTableSlot *source)
{
	SkvSlot *slot = (SkvSlot *) base;

	clear_slot(base);
	TTSOpsVirtual.copyslot(base, source);
	if (source->tts_ops == &skv_slot_ops && ((SkvSlot *) source)->has_version)
	{
		slot->has_version = true;
		slot->version = ((SkvSlot *) source)->version;
		slot->table = ((SkvSlot *) source)->table;
		base->tts_tid = source->tts_tid;
	}
}

/* Gives a tuple of values the transaction fields and the place of a version tuple. */
static void
stamp_tuple(HeapTuple tuple, const HeapTupleHeaderData *version, const TupleTableSlot *slot)
{
	HeapTupleHeader header = tuple->t_data;

	header->t_choice.t_heap = version->t_choice.t_heap;
	header->t_ctid = version->t_ctid;
	header->t_infomask =
		(header->t_infomask & ~HEAP_XACT_MASK) | (version->t_infomask & HEAP_XACT_MASK);
	header->t_infomask2 =
		(header->t_infomask2 & ~HEAP2_XACT_MASK) | (version->t_infomask2 & HEAP2_XACT_MASK);
	tuple->t_self = slot->tts_tid;
	tuple->t_tableOid = slot->tts_tableOid;
}

static HeapTuple
copy_heap_tuple(TupleTableSlot *base)
{
	SkvSlot *slot = (SkvSlot *) base;
	HeapTuple tuple;

	slot_getallattrs(base);
	tuple = TTSOpsVirtual.copy_heap_tuple(base);
	if (slot->has_version)
		stamp_tuple(tuple, skv_version_header(&slot->version), base);
	return tuple;
}

static bool
fits_a_tuple(TupleTableSlot *base)
{
	return heap_compute_data_size(base->tts_tupleDescriptor, base->tts_values, base->tts_isnull) <
		   MaxAllocSize - BLCKSZ;
}

static void
materialize_slot(TupleTableSlot *base)
{
	SkvSlot *slot = (SkvSlot *) base;
	MemoryContext caller;

	if (!slot->decoded_here)
	{
		TTSOpsVirtual.materialize(base);
		return;
	}
	skv_slot_unpin(base);
	if (TTS_SHOULDFREE(base) || !fits_a_tuple(base))
		return;
	caller = MemoryContextSwitchTo(base->tts_mcxt);
	slot->virtual.data = (char *) copy_heap_tuple(base);
	base->tts_flags |= TTS_FLAG_SHOULDFREE;
	MemoryContextSwitchTo(caller);
}

bool
skv_slot_has_tuple(const TupleTableSlot *base)
{
	return base->tts_ops == &skv_slot_ops && ((const SkvSlot *) base)->decoded_here &&
		   TTS_SHOULDFREE(base);
}

static MinimalTuple
copy_minimal_tuple(TupleTableSlot *base SKV_MINIMAL_TUPLE_PARAMETERS)
{
	slot_getallattrs(base);
	return TTSOpsVirtual.copy_minimal_tuple(base SKV_MINIMAL_TUPLE_ARGUMENTS);
}

const TupleTableSlotOps skv_slot_ops = {
	.base_slot_size = sizeof(SkvSlot),
	.init = init_slot,
	.release = release_slot,
	.clear = clear_slot,
	.getsomeattrs = decode_columns,
	.getsysattr = get_system_column,
	.materialize = materialize_slot,
	.copyslot = copy_slot,
	.copy_heap_tuple = copy_heap_tuple,
	.copy_minimal_tuple = copy_minimal_tuple,
	SKV_SLOT_OWNERSHIP_TEST(is_of_this_transaction) /* where the server has one */
};

static void
adopt_layout(SkvSlot *slot, const SkvLayout *layout)
{
	SkvLayout *old = slot->layout;

	slot->layout = skv_layout_copy(layout, slot->space.context);
	if (old != NULL)
		pfree(old);
	if (slot->values == NULL)
	{
		slot->values = MemoryContextAlloc(slot->space.context, VALUE_SPACE);
		slot->space.end = slot->values + VALUE_SPACE;
	}
}

static pg_noinline void
store_in_other_slot(TupleTableSlot *other, SkvCompanion *companion, SkvStoredRow row,
					const SkvVersion *version)
{
	TupleTableSlot *ours = MakeSingleTupleTableSlot(other->tts_tupleDescriptor, &skv_slot_ops);

	skv_slot_store(ours, companion, row, version);
	if (version->unread)
		skv_version_read_late(companion->table, &((SkvSlot *) ours)->version);
	ExecCopySlot(other, ours);
	other->tts_tid = ours->tts_tid;
	other->tts_tableOid = ours->tts_tableOid;
	ExecDropSingleTupleTableSlot(ours);
}

/* Makes the slot stand for the row that it has just been pointed to. */
static inline void
start_row(SkvSlot *slot, SkvCompanion *companion, const SkvVersion *version)
{
	TupleTableSlot *base = &slot->virtual.base;

	if (unlikely(slot->layout == NULL || slot->layout->serial != companion->layout->serial))
		adopt_layout(slot, companion->layout);
	forget_values(slot);

	slot->decoded_here = true;
	slot->has_version = true;
	slot->version = *version;
	slot->table = RelationGetRelid(companion->table);
	slot->companion = RelationGetRelid(companion->file.rel);
	base->tts_flags &= ~TTS_FLAG_EMPTY;
	base->tts_nvalid = 0;
	base->tts_tid = version->tid;
	base->tts_tableOid = slot->table;
}

void
skv_slot_store_entry(TupleTableSlot *base, SkvCompanion *companion, SkvNode *node, SkvRef ref,
					 const SkvVersion *version)
{
	SkvSlot *slot = (SkvSlot *) base;

	if (unlikely(base->tts_ops != &skv_slot_ops))
	{
		store_in_other_slot(base, companion, (SkvStoredRow){node, ref}, version);
		return;
	}
	if (slot->row.node != node)
	{
		release_row(slot);
		skv_node_pin(node);
	}
	slot->row.node = node;
	slot->row.ref = ref;
	start_row(slot, companion, version);
}

bool
skv_slot_store_copy(TupleTableSlot *base, SkvCompanion *companion, SkvBytes encoded,
					const SkvVersion *version)
{
	SkvSlot *slot = (SkvSlot *) base;
	ItemPointerData tid;

	Assert(base->tts_ops == &skv_slot_ops);
	release_row(slot);
	slot->row.ref = (SkvRef){skv_pack_open(base->tts_mcxt, encoded), 0};
	start_row(slot, companion, version);
	skv_row_tid(slot->row.ref, companion->layout->nkeys, &tid);
	return ItemPointerEquals(&tid, &base->tts_tid);
}

void
skv_slot_read_whole(TupleTableSlot *base)
{
	Assert(base->tts_ops == &skv_slot_ops);
	((SkvSlot *) base)->reads_whole = true;
}

void
skv_slot_set_version(TupleTableSlot *base, Relation table, const HeapTupleData *tuple)
{
	SkvSlot *slot = (SkvSlot *) base;

	base->tts_tid = tuple->t_self;
	base->tts_tableOid = RelationGetRelid(table);
	if (base->tts_ops == &skv_slot_ops)
	{
		skv_version_copy(table, tuple, &slot->version);
		slot->has_version = true;
	}
	else if (TTS_IS_HEAPTUPLE(base) || TTS_IS_BUFFERTUPLE(base))
		stamp_tuple(ExecFetchSlotHeapTuple(base, true, NULL), tuple->t_data, base);
}

void
skv_slot_set_inserted(TupleTableSlot *base)
{
	Assert(base->tts_ops == &skv_slot_ops);
	((SkvSlot *) base)->inserted = true;
}

bool
skv_slot_take_inserted(TupleTableSlot *base)
{
	if (base->tts_ops != &skv_slot_ops || !((SkvSlot *) base)->inserted)
		return false;
	((SkvSlot *) base)->inserted = false;
	return true;
}

const SkvVersion *
skv_slot_version(TupleTableSlot *base)
{
	if (base->tts_ops != &skv_slot_ops || !((SkvSlot *) base)->has_version)
		elog(ERROR, "slot holds no row of a securekv table");
	return &((SkvSlot *) base)->version;
}
