/*
 * layout.h
 *		Which field of a row's entry holds what.
 *
 * With k key columns, fields 0 to k-1 are the pack key and field k is the row
 * id; together they are the entry's key.  The TID and the overflow map follow,
 * and then the other columns in their order.  So an entry's number of fields
 * tells how many columns the table had when it was written (T6).
 */
#ifndef SKV_TABLE_LAYOUT_H
#define SKV_TABLE_LAYOUT_H

#include "fmgr.h"

#include "cascade/file.h"
#include "compat.h"
#include "pack/datum.h"
#include "pack/pack.h"
#include "table/key.h"
#include "tree/tid.h"

#define SKV_EXTRA_FIELDS 3

/* The fields that follow a pack key of k columns. */
#define SKV_ROW_ID_FIELD(k) (k)
#define SKV_TID_FIELD(k) ((k) + 1)
#define SKV_MAP_FIELD(k) ((k) + 2)

/* In place of a field's number: the reader has no use for this column. */
#define SKV_UNREAD (-1)

typedef struct SkvKeyPart
{
	SkvKeyColumn column;
	PGFunction function;
} SkvKeyPart;

/* One allocation, which may be copied with skv_layout_copy(). */
typedef struct SkvLayout
{
	size_t size;
	uint64 serial; /* differs between layouts whose `fields` may differ */
	uint8 file_id[SKV_FILE_ID_SIZE];

	/* As the metapage said when this was made. */
	int widest;
	uint32 version;
	int64 remote_rows;
	int64 remote_packs;

	int nkeys;
	int ncolumns;
	int16 *fields; /* by attribute number - 1 */
	SkvKeyPart keys[FLEXIBLE_ARRAY_MEMBER];
} SkvLayout;

extern SkvLayout *skv_layout_make(const SkvPackKey *key, int ncolumns);
extern SkvLayout *skv_layout_copy(const SkvLayout *layout, MemoryContext context);

/* Marks all columns but these attribute numbers unread. */
extern void skv_layout_restrict(SkvLayout *layout, const Bitmapset *columns);

/* Raises the error for a row whose fields are not as this file describes. */
extern void skv_row_damaged(void) pg_attribute_noreturn();

/* Raises the error for a row that was purged under a reader whose snapshot did not keep it. */
extern void skv_row_died(Relation table) pg_attribute_noreturn();

static inline SkvShape
skv_key_shape(const SkvKeyPart *part)
{
	SkvShape shape = {part->column.len, part->column.byval != 0};

	return shape;
}

/* The field of any column, even one whose addition was rolled back. */
static inline int
skv_field_of_column(const SkvLayout *layout, AttrNumber attnum)
{
	return attnum <= layout->ncolumns ? layout->fields[attnum - 1] : attnum - 1 + SKV_EXTRA_FIELDS;
}

/* A row id, or any other 8-byte integer field. */
static inline uint64
skv_field_number(SkvField field)
{
	uint64 number;

	if (unlikely(field.len != sizeof(number)))
		skv_row_damaged();
	memcpy(&number, field.data, sizeof(number));
	return number;
}

static inline uint64
skv_row_id(SkvRef row, int nkeys)
{
	return skv_field_number(skv_ref_field(row, SKV_ROW_ID_FIELD(nkeys)));
}

static inline void
skv_row_tid(SkvRef row, int nkeys, ItemPointer tid)
{
	SkvField field = skv_ref_field(row, SKV_TID_FIELD(nkeys));

	if (unlikely(field.len != SKV_TID_SIZE))
		skv_row_damaged();
	skv_tid_from_number(skv_tid_number(field.data), tid);
}

/* Whether an overflow map, which may be NULL, says that a column's value is in the overflow tree.
 */
static inline bool
skv_map_has(SkvField map, AttrNumber attnum)
{
	size_t bit = attnum - 1;

	return map.data != NULL && bit / 8 < map.len && (map.data[bit / 8] & (1 << (bit % 8))) != 0;
}

#endif
