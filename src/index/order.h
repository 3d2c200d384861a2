/*
 * order.h
 *		How the fields of an index column compare, with each other and with a scan's values.
 */
#ifndef SKV_INDEX_ORDER_H
#define SKV_INDEX_ORDER_H

#include "fmgr.h"
#include "utils/relcache.h"

#include "pack/datum.h"

/* All but the last give what the operator class's function would, without making a Datum. */
typedef enum SkvCompareBy
{
	SKV_BY_INTEGER,
	SKV_BY_FIXED_BYTES,
	SKV_BY_BYTES,
	SKV_BY_COLLATION,
	SKV_BY_FUNCTION
} SkvCompareBy;

/* Of an INCLUDE column only the shape is set. */
typedef struct SkvIndexColumn
{
	SkvShape shape;
	SkvCompareBy by;
	bool descending;
	bool nulls_first;
	Oid collation;
	FmgrInfo *function; /* for SKV_BY_FUNCTION; it belongs to the relation cache */
} SkvIndexColumn;

/* A value that a scan compares one column with.  It may be of another type. */
typedef struct SkvProbe
{
	const SkvIndexColumn *column;
	int field;
	SkvCompareBy by;
	FmgrInfo *function;
	bool isnull;
	Datum value;
	int64 integer;
	SkvBytes bytes;
} SkvProbe;

/* Describes a column of an open index, counting from 0. */
extern void skv_index_column_init(SkvIndexColumn *column, Relation index, int number);

/* Compares two fields of a column in the index's order. */
extern int skv_index_column_compare(const SkvIndexColumn *column, SkvField a, SkvField b);

/* A number that is never less for a later field.  Not for SKV_BY_COLLATION or _FUNCTION. */
extern uint64 skv_index_column_abbreviate(const SkvIndexColumn *column, SkvField field);

/*
 * Gives a probe its value, which has type `type`, or the column's if that is
 * invalid.  A value that is not NULL is detoasted into the current context.
 */
extern void skv_probe_set(SkvProbe *probe, Datum value, bool isnull, Oid type);

/* Compares a field with a probe as values; neither is NULL. */
extern int skv_probe_compare_value(const SkvProbe *probe, SkvField field);

/* Compares a field with a probe in the index's order. */
extern int skv_probe_compare(const SkvProbe *probe, SkvField field);

/* Compares two probes of one type as values; `function` serves SKV_BY_FUNCTION. */
extern int skv_probes_compare(const SkvProbe *a, const SkvProbe *b, FmgrInfo *function);

#endif
