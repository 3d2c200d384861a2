/*
 * version.h
 *		Version tuples: heap tuples with a header, no columns, and a row id.
 */
#ifndef SKV_TABLE_VERSION_H
#define SKV_TABLE_VERSION_H

#include "access/htup_details.h"
#include "storage/buf.h"
#include "utils/relcache.h"

#include "compat.h"

#define SKV_VERSION_HEADER_SIZE MAXALIGN(SizeofHeapTupleHeader)
#define SKV_VERSION_SIZE (SKV_VERSION_HEADER_SIZE + sizeof(uint64))
#define SKV_VERSIONS_PER_PAGE                                                                      \
	((int) ((BLCKSZ - SizeOfPageHeaderData) / (SKV_VERSION_SIZE + sizeof(ItemIdData))))

/* The bytes of a version tuple. */
typedef union SkvVersionBytes
{
	uint64 aligned;
	char bytes[SKV_VERSION_SIZE];
} SkvVersionBytes;

/* A private copy of a version tuple. */
typedef struct SkvVersion
{
	SkvVersionBytes tuple;
	ItemPointerData tid;
	bool unread; /* it is known to be visible to all, and only its row id and TID are filled in */
} SkvVersion;

/* A new version tuple, allocated. */
extern HeapTuple skv_version_form(Relation table, uint64 row_id);

/* Copies a version tuple, whose page must be pinned. */
extern void skv_version_copy(Relation table, const HeapTupleData *tuple, SkvVersion *version);

/* Stands in for the version tuple at version->tid, which is visible to all, without reading it. */
extern void skv_version_leave_unread(SkvVersion *version, uint64 row_id);

/* Reads the version tuple that was left unread. */
extern void skv_version_read_late(Relation table, SkvVersion *version);

/* Pins a block of the table; InvalidBuffer if VACUUM has cut it off. */
extern Buffer skv_version_page(Relation table, BlockNumber block);

/* Points `tuple` at the version tuple at a TID of a locked page; false if there is none. */
extern bool skv_version_at(Relation table, Buffer buffer, const ItemPointerData *tid,
						   HeapTuple tuple);

/* The same, and false too unless it carries this row id (T1). */
extern bool skv_version_of_row(Relation table, Buffer buffer, const ItemPointerData *tid,
							   uint64 row_id, HeapTuple tuple);

/* Copies the version tuple at a TID, whatever its visibility; false if there is none. */
extern bool skv_version_read(Relation table, const ItemPointerData *tid, SkvVersion *version);

/*
 * Called when part of a version's row is not in the companion.  Returns false if
 * the version is dead, and true if the caller is to look again, after a sleep if
 * the inserter may still be writing.  *settled starts false; once it is set, a
 * further call means that the table is damaged, and raises that error.
 */
extern bool skv_version_await_row(Relation table, const SkvVersion *version, bool *settled);

/* Raises the error for a version tuple that disagrees with the companion. */
extern void skv_version_damaged(Relation table, const ItemPointerData *tid, const char *detail)
	pg_attribute_noreturn();

static inline HeapTupleHeader
skv_version_header(const SkvVersion *version)
{
	return (HeapTupleHeader) version->tuple.bytes;
}

static inline uint64
skv_header_row_id(const HeapTupleHeaderData *header)
{
	return *(const uint64 *) ((const char *) header + SKV_VERSION_HEADER_SIZE);
}

static inline uint64
skv_version_row_id(const SkvVersion *version)
{
	return skv_header_row_id(skv_version_header(version));
}

#endif
