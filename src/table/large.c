/*
 * large.c
 *		Large values: read only when a query needs them, and shared by the versions of a row.
 *
 * The companion is its table's TOAST relation, so a row can hand the executor a TOAST pointer.  An
 * update that gets the pointer back keeps the value.  Each version that refers to a value has an
 * entry that says so, its holder, and a purge removes the value with the last of these (E4, E5).
 */
#include "postgres.h"

#include "access/detoast.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "base/fault.h"
#include "compat.h"
#include "table/large.h"
#include "table/order.h"
#include "table/stubs.h"
#include "tree/cache.h"

/* A pointer has this many bits for a value's number.  With fewer, the tests go round several laps.
 */
#ifndef SKV_POINTER_BITS
#define SKV_POINTER_BITS 32
#endif
#define LAP (UINT64CONST(1) << SKV_POINTER_BITS)

#define HOLDER_FIELDS 3

/* No row has the id 0, so the holders of all values lie together, before every chunk. */
typedef struct Holder
{
	uint64 numbers[HOLDER_FIELDS];
	SkvField fields[HOLDER_FIELDS];
} Holder;

static SkvEntry
form_holder(Holder *holder, uint64 number, uint64 row_id)
{
	holder->numbers[0] = 0;
	holder->numbers[1] = number;
	holder->numbers[2] = row_id;
	for (int i = 0; i < HOLDER_FIELDS; i++)
		holder->fields[i] = skv_bytes(&holder->numbers[i], sizeof(uint64));
	return (SkvEntry){holder->fields, HOLDER_FIELDS};
}

static SkvValueName
name_of(uint64 number)
{
	return (SkvValueName){number, 0};
}

static bool
has_namesake(SkvTree *tree, uint64 number)
{
	for (uint64 earlier = number % LAP; earlier < number; earlier += LAP)
		if (earlier != 0 && skv_overflow_has(tree, name_of(earlier)))
			return true;
	return false;
}

/* No two values that are stored agree in the bits that a pointer has. */
SkvField
skv_large_new(SkvCompanion *companion, size_t length)
{
	SkvReference *reference = palloc(sizeof(SkvReference));

	skv_companion_admit(companion, SKV_FACTS_WITH_REFERENCES);
	reference->length = length;
	do
	{
		CHECK_FOR_INTERRUPTS();
		reference->number = skv_file_take_numbers(&companion->file, 1);
	} while (has_namesake(&companion->trees[SKV_OVERFLOW], reference->number));
	return skv_bytes(reference, sizeof(SkvReference));
}

static SkvReference
reference_in(SkvField field)
{
	SkvReference reference;

	if (field.len != sizeof(reference))
		skv_row_damaged();
	memcpy(&reference, field.data, sizeof(reference));
	if (reference.number == 0 || reference.length >= MaxAllocSize - VARHDRSZ)
		skv_row_damaged();
	return reference;
}

SkvValueName
skv_value_name(uint64 row_id, AttrNumber attnum, SkvField field)
{
	return field.data != NULL ? name_of(reference_in(field).number)
							  : (SkvValueName){row_id, attnum};
}

void
skv_large_hold(SkvBatch *batch, uint64 row_id, SkvField field)
{
	Holder holder;
	SkvEntry entry = form_holder(&holder, reference_in(field).number, row_id);

	skv_batch_add(batch, &entry);
}

bool
skv_large_is_held_by(SkvTree *tree, uint64 row_id, SkvField field)
{
	Holder holder;
	SkvRef entry;
	SkvNode *node =
		skv_tree_get(tree, form_holder(&holder, reference_in(field).number, row_id).fields, &entry);

	if (node != NULL)
		skv_node_unpin(node);
	return node != NULL;
}

bool
skv_large_is_held(SkvTree *tree, uint64 number)
{
	return skv_overflow_has(tree, (SkvValueName){0, number});
}

/* Numbers start again in a new file, where a pointer that has outlived a TRUNCATE must miss. */
static Oid
scramble(const uint8 *file_id, uint64 number)
{
	uint32 mask;

	memcpy(&mask, file_id, sizeof(mask));
	return (Oid) ((number ^ mask) % LAP);
}

static void
fill_pointer(char *pointer, Oid companion, const uint8 *file_id, SkvField field)
{
	SkvReference reference = reference_in(field);
	varatt_external place = {.va_rawsize = (int32) (VARHDRSZ + reference.length),
							 .va_extinfo = (uint32) reference.length,
							 .va_valueid = scramble(file_id, reference.number),
							 .va_toastrelid = companion};

	SET_VARTAG_EXTERNAL(pointer, VARTAG_ONDISK);
	memcpy(VARDATA_EXTERNAL(pointer), &place, sizeof(place));
}

struct varlena *
skv_large_pointer(Oid companion, const uint8 *file_id, SkvField field)
{
	char *pointer = palloc(TOAST_POINTER_SIZE);

	fill_pointer(pointer, companion, file_id, field);
	return (struct varlena *) pointer;
}

bool
skv_large_is_pointer_to(const SkvCompanion *companion, Datum datum, SkvField field)
{
	char pointer[TOAST_POINTER_SIZE];

	if (!VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(datum)))
		return false;
	fill_pointer(pointer, RelationGetRelid(companion->file.rel), companion->file.id, field);
	return memcmp(pointer, DatumGetPointer(datum), TOAST_POINTER_SIZE) == 0;
}

static bool
copy_slice(SkvTree *tree, uint64 number, SkvSlice slice, char *out)
{
	while (number == 0 || !skv_overflow_copy(tree, name_of(number), slice, out))
	{
		number += LAP;
		if (number >= skv_file_next_number(tree->file))
			return false;
	}
	return true;
}

void
skv_relation_fetch_toast_slice(Relation companion, Oid id, int32 whole, int32 offset, int32 len,
							   struct varlena *result)
{
	SkvFile file;
	SkvTree tree = {.file = &file,
					.number = SKV_OVERFLOW,
					.nkeys = HOLDER_FIELDS,
					.compare = skv_compare_numbers};

	skv_file_init(&file, companion);
	if (offset < 0 || len < 0 || len > whole - offset || !skv_file_ready(&file) ||
		!copy_slice(&tree, scramble(file.id, id), (SkvSlice){whole, offset, len}, VARDATA(result)))
		ereport(
			ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED),
			 errmsg("large value %u is missing from \"%s\"", id,
					RelationGetRelationName(companion)),
			 errhint(
				 "If its table was not truncated or rewritten meanwhile, check it with securekv_verify().")));
}

bool
skv_row_values_are_whole(SkvCompanion *companion, SkvRef row)
{
	const SkvLayout *layout = companion->layout;
	SkvField map = skv_ref_field(row, SKV_MAP_FIELD(layout->nkeys));

	if (skv_map_is_placeholders(map))
		return skv_placeholder_has_stub(companion, row);
	for (AttrNumber attnum = 1; map.data != NULL && attnum <= layout->ncolumns; attnum++)
		if (skv_map_has(map, attnum) &&
			!TupleDescAttr(RelationGetDescr(companion->table), attnum - 1)->attisdropped &&
			!skv_overflow_is_whole(&companion->trees[SKV_OVERFLOW],
								   skv_value_name(skv_row_id(row, layout->nkeys), attnum,
												  skv_ref_field(row, layout->fields[attnum - 1]))))
			return false;
	return true;
}

List *
skv_add_shares(List *shares, const SkvLayout *layout, SkvRef row, AttrNumber only)
{
	SkvField map = skv_ref_field(row, SKV_MAP_FIELD(layout->nkeys));

	for (AttrNumber attnum = 1; (size_t) attnum <= map.len * 8; attnum++)
	{
		SkvShare *share;

		if (!skv_map_has(map, attnum) || (only != InvalidAttrNumber && attnum != only))
			continue;
		share = palloc(sizeof(SkvShare));
		share->row_id = skv_row_id(row, layout->nkeys);
		share->name = skv_value_name(share->row_id, attnum,
									 skv_ref_field(row, skv_field_of_column(layout, attnum)));
		shares = lappend(shares, share);
	}
	return shares;
}

static int
compare_shares(const ListCell *a, const ListCell *b)
{
	const SkvShare *left = lfirst(a);
	const SkvShare *right = lfirst(b);

	if (left->name.owner != right->name.owner)
		return left->name.owner < right->name.owner ? -1 : 1;
	if (left->name.column != right->name.column)
		return left->name.column < right->name.column ? -1 : 1;
	return (left->row_id > right->row_id) - (left->row_id < right->row_id);
}

/*
 * An update adds a holder while the version that it replaces has one, and that version outlives
 * the update's transaction.  So a value with no holder never gains one.
 */
void
skv_release_shares(SkvTree *tree, List *shares)
{
	Holder *holders = palloc(list_length(shares) * sizeof(Holder));
	SkvEntry *keys = palloc(list_length(shares) * sizeof(SkvEntry));
	SkvValueName *unheld = palloc(list_length(shares) * sizeof(SkvValueName));
	SkvValueName last = {0};
	int count = 0;
	ListCell *cell;

	list_sort(shares, compare_shares);
	foreach (cell, shares)
	{
		const SkvShare *share = lfirst(cell);

		if (share->name.column != 0)
			continue;
		keys[count] = form_holder(&holders[count], share->name.owner, share->row_id);
		count++;
	}
	(void) skv_tree_remove(tree, keys, count);
	skv_fault_point("purge-holders");

	count = 0;
	foreach (cell, shares)
	{
		SkvValueName name = ((const SkvShare *) lfirst(cell))->name;

		CHECK_FOR_INTERRUPTS();
		if (name.column != 0 || (name.owner != last.owner && !skv_large_is_held(tree, name.owner)))
			unheld[count++] = name;
		last = name;
	}
	skv_overflow_remove(tree, unheld, count);
	pfree(unheld);
	pfree(keys);
	pfree(holders);
}
