/*
 * stubs.h
 *		A companion's stubs, and the placeholders of its offloaded rows.
 *
 *	rows		pack key..., row id | TID, an empty map, number		(a placeholder)
 *	notes		102, last number, first number | stub				(a pack of rows)
 *	overflow	a value's name, chunk | stub						(a piece of a value)
 *
 * The rows of a remote pack have consecutive numbers, which a file never gives twice.
 */
#ifndef SKV_TABLE_STUBS_H
#define SKV_TABLE_STUBS_H

#include "remote/stub.h"
#include "table/companion.h"
#include "tree/cursor.h"

#define SKV_NUMBER_FIELD(k) ((k) + SKV_EXTRA_FIELDS)

/* The stub of a pack of rows. */
typedef struct SkvRowStub
{
	uint64 first;
	uint64 last;
	SkvStub stub;
} SkvRowStub;

/* The entry of such a stub, which points into this and into the stub. */
typedef struct SkvStubEntry
{
	uint64 topic;
	SkvField fields[SKV_STUB_FIELDS];
} SkvStubEntry;

/* No other row has a map of no bytes. */
static inline bool
skv_map_is_placeholders(SkvField map)
{
	return map.data != NULL && map.len == 0;
}

static inline bool
skv_is_placeholder(SkvRef row, int nkeys)
{
	return skv_map_is_placeholders(skv_ref_field(row, SKV_MAP_FIELD(nkeys)));
}

static inline uint64
skv_placeholder_number(SkvRef row, int nkeys)
{
	return skv_field_number(skv_ref_field(row, SKV_NUMBER_FIELD(nkeys)));
}

/* Forms the entry of a stub. */
extern SkvEntry skv_row_stub_entry(const SkvRowStub *stub, SkvStubEntry *room);

/* Starts a cursor on the stubs of rows, at the first that ends at a number or later. */
extern SkvCursor *skv_row_stubs_from(SkvCompanion *companion, uint64 number);

/* Steps such a cursor.  The stub's key lasts until the next step. */
extern bool skv_next_row_stub(SkvCursor *cursor, SkvRowStub *stub);

/* Whether the stub of a placeholder is there. */
extern bool skv_placeholder_has_stub(SkvCompanion *companion, SkvRef row);

/* Steps a cursor of the overflow tree to the next stub. */
extern bool skv_next_value_stub(SkvCursor *cursor, SkvRef *entry);

/* Told of a stub, and says whether to go on. */
typedef bool (*SkvStubVisitor)(void *arg, const SkvStub *stub);

/* Visits every stub that stays in the companion meanwhile; false if the visitor ended that. */
extern bool skv_visit_stubs(SkvCompanion *companion, SkvStubVisitor visit, void *arg);

/* Whether the companion has ever had a stub, and whether it has any now. */
extern bool skv_may_have_stubs(SkvCompanion *companion);
extern bool skv_has_stubs(SkvCompanion *companion);

/* What the metapage says of offloaded rows, and its writing, under ShareUpdateExclusiveLock. */
extern SkvRemoteFacts skv_remote_facts(SkvCompanion *companion);
extern void skv_write_remote_facts(SkvCompanion *companion, const SkvRemoteFacts *facts);

#endif
