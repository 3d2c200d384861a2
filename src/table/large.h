/*
 * large.h
 *		Large values: read only when a query needs them, and shared by the versions of a row.
 */
#ifndef SKV_TABLE_LARGE_H
#define SKV_TABLE_LARGE_H

#include "table/overflow.h"

/* A shorter value is not worth a reference. */
#define SKV_LEAST_LARGE 256

/* What a row's field has in place of a large value.  Its overflow map lists the column too. */
typedef struct SkvReference
{
	uint64 number;
	uint64 length;
} SkvReference;

StaticAssertDecl(sizeof(SkvReference) == 16, "stored size");

/* Takes a number for a new value, and allocates the reference to it. */
extern SkvField skv_large_new(SkvCompanion *companion, size_t length);

/* The name of the chunks of a column that a row's map lists, given the column's field. */
extern SkvValueName skv_value_name(uint64 row_id, AttrNumber attnum, SkvField field);

/* Adds the entry which says that a row refers to a value. */
extern void skv_large_hold(SkvBatch *batch, uint64 row_id, SkvField field);

/* Whether that entry is there. */
extern bool skv_large_is_held_by(SkvTree *tree, uint64 row_id, SkvField field);

/* Whether any row holds the value with this number. */
extern bool skv_large_is_held(SkvTree *tree, uint64 number);

/* Allocates a TOAST pointer to a value of the companion with this OID and file id. */
extern struct varlena *skv_large_pointer(Oid companion, const uint8 *file_id, SkvField field);

/* Whether a datum of variable length is the pointer to a value. */
extern bool skv_large_is_pointer_to(const SkvCompanion *companion, Datum datum, SkvField field);

/* The callback of the same name, through which core follows such a pointer. */
extern void skv_relation_fetch_toast_slice(Relation companion, Oid id, int32 whole, int32 offset,
										   int32 len, struct varlena *result);

/* Whether each value that a row's map lists for a live column is there, whole. */
extern bool skv_row_values_are_whole(SkvCompanion *companion, SkvRef row);

/* A row's part in one value of the overflow tree. */
typedef struct SkvShare
{
	SkvValueName name;
	uint64 row_id;
} SkvShare;

/* Appends the shares of a row, allocated: in one column, or in all given InvalidAttrNumber. */
extern List *skv_add_shares(List *shares, const SkvLayout *layout, SkvRef row, AttrNumber only);

/* Gives shares up, and removes the values in which no row is left with one.  May be repeated. */
extern void skv_release_shares(SkvTree *tree, List *shares);

#endif
