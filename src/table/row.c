/*
 * row.c
 *		Forming a row's entry.
 *
 * Values are stored whole: detoasted, and free of PostgreSQL's compression,
 * which would only hinder ours.  If the entry is too large, its largest values
 * go to the overflow tree until it fits, and its map lists them.  A large value
 * leaves a reference in its field; any other leaves NULL.
 */
#include "postgres.h"

#include "access/detoast.h"
#include "access/htup_details.h"
#include "utils/rel.h"

#include "table/large.h"
#include "table/placeholder.h"
#include "table/row.h"

/* What an entry takes besides its key, its map and its columns, at most. */
#define ENTRY_FRAME 32

static SkvShape
shape_of(Form_pg_attribute attribute)
{
	SkvShape shape = {attribute->attlen, attribute->attbyval};

	return shape;
}

size_t
skv_row_size(Relation table, TupleTableSlot *slot)
{
	TupleDesc columns = RelationGetDescr(table);
	size_t size = 0;

	slot_getallattrs(slot);
	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute attribute = TupleDescAttr(columns, i);

		if (attribute->attlen == -1 && !attribute->attisdropped && !slot->tts_isnull[i])
			size += toast_raw_datum_size(slot->tts_values[i]) - VARHDRSZ;
	}
	return size;
}

static void
check_row_size(Relation table, TupleTableSlot *slot)
{
	size_t size = skv_row_size(table, slot);

	if (size > SKV_MAX_ROW_SIZE)
		ereport(ERROR,
				(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				 errmsg("row is too big for securekv table \"%s\": size %zu, maximum size %zu",
						RelationGetRelationName(table), size, SKV_MAX_ROW_SIZE),
				 errhint("Spread the values over several rows.")));
}

static void
key_too_large(Relation table, size_t size)
{
	ereport(
		ERROR,
		(errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
		 errmsg("pack key of %zu bytes is too large for securekv table \"%s\"", size,
				RelationGetRelationName(table)),
		 errdetail(
			 "A pack key may take %d bytes after compression, or less in a table of very many columns.",
			 SKV_MAX_KEY_SIZE),
		 errhint("Set the table's pack_key option to shorter columns.")));
}

typedef struct Candidate
{
	size_t len;
	AttrNumber attnum;
} Candidate;

static int
largest_first(const void *a, const void *b)
{
	const Candidate *left = a;
	const Candidate *right = b;

	if (left->len != right->len)
		return left->len > right->len ? -1 : 1;
	return right->attnum - left->attnum;
}

/* So many that they never keep a row from fitting, whatever its key. */
static int
most_references(const SkvLayout *layout)
{
	int spare = SKV_MAX_ENTRY_SIZE - SKV_MAX_KEY_SIZE - ENTRY_FRAME - layout->ncolumns -
				(int) BITMAPLEN(layout->ncolumns);

	return spare / (int) sizeof(SkvReference);
}

/* The functions of a type with plain storage would not follow a pointer. */
static bool
may_be_large(Relation table, int column)
{
	Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(table), column);

	return attribute->attlen == -1 && attribute->attstorage != TYPSTORAGE_PLAIN;
}

static bool
is_kept(const SkvLayout *layout, const SkvRow *row, int column)
{
	return row->kept != NULL && skv_map_has(skv_bytes(row->kept, BITMAPLEN(layout->ncolumns)),
											(AttrNumber) (column + 1));
}

static void
move_to_overflow(SkvCompanion *companion, SkvRow *row, int references)
{
	const SkvLayout *layout = companion->layout;
	size_t map_size = BITMAPLEN(layout->ncolumns);
	uint8 *map = palloc0(map_size);
	Candidate *candidates = palloc(layout->ncolumns * sizeof(Candidate));
	SkvField *fields = palloc(row->entry.nfields * sizeof(SkvField));
	size_t size;
	int count = 0;

	row->entry.fields = memcpy(fields, row->values, row->entry.nfields * sizeof(SkvField));
	fields[SKV_MAP_FIELD(layout->nkeys)] = skv_bytes(map, map_size);
	if (row->kept != NULL)
		memcpy(map, row->kept, map_size);
	size = skv_entry_size(&row->entry);

	for (int i = 0; i < layout->ncolumns; i++)
		if (layout->fields[i] >= layout->nkeys && fields[layout->fields[i]].len > 0 &&
			!is_kept(layout, row, i))
			candidates[count++] = (Candidate){fields[layout->fields[i]].len, (AttrNumber) (i + 1)};
	qsort(candidates, count, sizeof(Candidate), largest_first);

	for (int i = 0; i < count && size > SKV_MAX_ENTRY_SIZE; i++)
	{
		int column = candidates[i].attnum - 1;
		SkvField left = skv_bytes(NULL, 0);

		if (candidates[i].len >= SKV_LEAST_LARGE && may_be_large(companion->table, column) &&
			references++ < most_references(layout))
			left = skv_large_new(companion, candidates[i].len);
		fields[layout->fields[column]] = left;
		map[column / 8] |= 1 << (column % 8);
		size -= candidates[i].len - left.len;
	}
	if (skv_entry_size(&row->entry) > SKV_MAX_ENTRY_SIZE)
		key_too_large(companion->table, skv_entry_size(&(SkvEntry){fields, layout->nkeys}));
}

/* Whether a column's new value is the pointer to its old one. */
static bool
keeps_value(SkvCompanion *companion, const SkvRef *old, int column, Datum value)
{
	const SkvLayout *layout = companion->layout;
	SkvField field;

	if (old == NULL || !may_be_large(companion->table, column) ||
		!VARATT_IS_EXTERNAL(DatumGetPointer(value)) ||
		!skv_map_has(skv_ref_field(*old, SKV_MAP_FIELD(layout->nkeys)), (AttrNumber) (column + 1)))
		return false;
	field = skv_ref_field(*old, layout->fields[column]);
	return field.data != NULL && skv_large_is_pointer_to(companion, value, field);
}

void
skv_row_form(SkvCompanion *companion, TupleTableSlot *slot, SkvRow *row)
{
	skv_row_form_successor(companion, slot, row, NULL);
}

void
skv_row_form_successor(SkvCompanion *companion, TupleTableSlot *slot, SkvRow *row,
					   const SkvRef *old)
{
	const SkvLayout *layout = companion->layout;
	int nfields = layout->ncolumns + SKV_EXTRA_FIELDS;
	SkvField *fields = palloc0(nfields * sizeof(SkvField));
	int references = 0;
	size_t size;

	row->kept = NULL;
	check_row_size(companion->table, slot);
	for (int i = 0; i < layout->ncolumns; i++)
	{
		Form_pg_attribute attribute = TupleDescAttr(RelationGetDescr(companion->table), i);
		int field = layout->fields[i];

		if (slot->tts_isnull[i] || attribute->attisdropped)
			continue;
		if (field < layout->nkeys)
			fields[field] = skv_key_field_from_datum(&slot->tts_values[i], shape_of(attribute));
		else if (keeps_value(companion, old, i, slot->tts_values[i]) &&
				 references < most_references(layout))
		{
			if (references++ == 0)
				row->kept = palloc0(BITMAPLEN(layout->ncolumns));
			row->kept[i / 8] |= 1 << (i % 8);
			fields[field] = skv_ref_field(*old, field);
		}
		else
			fields[field] = skv_field_from_datum(&slot->tts_values[i], shape_of(attribute));
	}
	fields[SKV_ROW_ID_FIELD(layout->nkeys)] = skv_bytes(&row->id, sizeof(row->id));
	fields[SKV_TID_FIELD(layout->nkeys)] = skv_bytes(row->tid, sizeof(row->tid));
	row->entry = (SkvEntry){fields, nfields};
	row->values = fields;

	if (references == 0 && skv_entry_size(&row->entry) <= SKV_MAX_KEY_SIZE)
		return;
	size = skv_entry_size(&(SkvEntry){fields, layout->nkeys + 1});
	if (size > SKV_MAX_KEY_SIZE)
		key_too_large(companion->table, size);
	if (references > 0 || skv_entry_size(&row->entry) > SKV_MAX_ENTRY_SIZE)
		move_to_overflow(companion, row, references);
}

SkvEntry
skv_row_locator(const SkvLayout *layout, const SkvRow *row, SkvField *fields)
{
	fields[0] = row->values[SKV_ROW_ID_FIELD(layout->nkeys)];
	memcpy(fields + 1, row->values, layout->nkeys * sizeof(SkvField));
	return (SkvEntry){fields, layout->nkeys + 1};
}

void
skv_row_write_overflow(const SkvLayout *layout, const SkvRow *row, SkvBatch *batch)
{
	SkvField map = row->entry.fields[SKV_MAP_FIELD(layout->nkeys)];

	for (AttrNumber attnum = 1; map.data != NULL && attnum <= layout->ncolumns; attnum++)
	{
		int field = layout->fields[attnum - 1];

		if (!skv_map_has(map, attnum))
			continue;
		if (row->entry.fields[field].data != NULL)
			skv_large_hold(batch, row->id, row->entry.fields[field]);
		if (!is_kept(layout, row, attnum - 1))
			skv_overflow_write(batch, skv_value_name(row->id, attnum, row->entry.fields[field]),
							   row->values[field]);
	}
}

static bool
same_bytes(SkvField a, SkvField b)
{
	if (a.data == NULL || b.data == NULL)
		return a.data == b.data;
	return a.len == b.len && memcmp(a.data, b.data, a.len) == 0;
}

bool
skv_row_column_is_same(SkvCompanion *companion, const SkvRow *row, SkvRef stored, AttrNumber attnum)
{
	const SkvLayout *layout = companion->layout;
	int field = layout->fields[attnum - 1];
	SkvField old;

	if (is_kept(layout, row, attnum - 1))
		return true;
	if (field >= layout->nkeys && skv_is_placeholder(stored, layout->nkeys))
		stored = skv_follow_placeholder(RelationGetRelid(companion->table), layout, stored);
	old = skv_ref_field(stored, field);
	if (skv_map_has(skv_ref_field(stored, SKV_MAP_FIELD(layout->nkeys)), attnum))
	{
		struct varlena *value =
			skv_overflow_read(&companion->trees[SKV_OVERFLOW],
							  skv_value_name(skv_row_id(stored, layout->nkeys), attnum, old));

		if (value == NULL)
			return false;
		old = skv_bytes(VARDATA(value), VARSIZE(value) - VARHDRSZ);
	}
	else if (old.data == NULL && field >= skv_ref_nfields(stored))
	{
		TupleDesc columns = RelationGetDescr(companion->table);
		Datum *value = palloc(sizeof(Datum));
		bool isnull;

		*value = getmissingattr(columns, attnum, &isnull);
		if (!isnull)
			old = skv_field_from_datum(value, shape_of(TupleDescAttr(columns, attnum - 1)));
	}
	return same_bytes(old, row->values[field]);
}
