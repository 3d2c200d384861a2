/*
 * keys.h
 *		An open search index, and the entries of its tree: key, TID | payload.
 *
 * A key starts with a tag.  Each column has four tags, and three more follow those.
 */
#ifndef SKV_SEARCH_KEYS_H
#define SKV_SEARCH_KEYS_H

#include "access/htup_details.h"
#include "fmgr.h"

#include "compat.h"
#include "search/layout.h"
#include "tree/tid.h"
#include "tree/tree.h"

/* These numbers are stored. */
typedef enum SkvKeyKind
{
	SKV_KEY_PLAIN = 0, /* the only kind that has more than its tag */
	SKV_KEY_ODD = 1,   /* a NULL word, or a value too long to store */
	SKV_KEY_EMPTY = 2, /* a value with no words, or an empty range */
	SKV_KEY_NULL = 3   /* the column is NULL */
} SkvKeyKind;

#define SKV_TAGS_PER_PART 4
#define SKV_TAG_GROUP 0xFD	 /* a span under a hash of the row's values */
#define SKV_TAG_ANCHOR 0xFE	 /* one for each row; the payload counts its keys */
#define SKV_TAG_PENDING 0xFF /* rows whose keys are not yet entries */

#define SKV_SEARCH_KEY_FIELDS 2

/* With its header and a TID, such a key fits one of stock GIN's tuples. */
#define SKV_LONGEST_KEY 2696

typedef struct SkvSearch
{
	Relation rel;
	SkvFile file;
	SkvTree tree;
	SkvSearchLayout *layout;
	MemoryContext context;
	struct SkvPartCalls *calls; /* by part; looked up on first use */
} SkvSearch;

/* Says what a walk over a range of keys does with one. */
typedef enum SkvKeyVerdict
{
	SKV_KEY_TAKE,
	SKV_KEY_SKIP,
	SKV_KEY_LEAP, /* skip it, and all before the range's `target` */
	SKV_KEY_STOP
} SkvKeyVerdict;

/* Some of the keys that have one tag.  Its functions are asked of no others. */
typedef struct SkvKeyRange SkvKeyRange;

struct SkvKeyRange
{
	uint8 tag;
	bool (*before)(SkvKeyRange *range, SkvField key); /* may run under buffer locks */
	SkvKeyVerdict (*judge)(SkvKeyRange *range, SkvField key);
	SkvField target;
};

/* Describes an open index in the current memory context.  A reader need not give the table. */
extern SkvSearch *skv_search_open(Relation rel, Relation table);

/* Raises an error unless every column's keys can be made and ordered. */
extern void skv_search_check_classes(SkvSearch *search);

/* Gives the file its metapage and its empty tree, unless it has them. */
extern void skv_search_create_file(SkvSearch *search);

/* Whether a built index has a tree.  It is an error if that was made for another layout. */
extern bool skv_search_has_tree(SkvSearch *search);

/* A GIN support function of a part of words; NULL if its class has none. */
extern FmgrInfo *skv_search_support(SkvSearch *search, int part, uint16 number);

/* Hashes a value of a part that has a hash function. */
extern uint32 skv_search_hash(SkvSearch *search, int part, Datum value);

/* The key that is nothing but a tag.  It is never freed. */
extern SkvField skv_bare_key(uint8 tag);

/* Allocates a plain key.  Not for spans. */
extern SkvField skv_key_of(const SkvSearch *search, int part, Datum value);

/* The value in such a key. */
extern Datum skv_key_value(const SkvSearch *search, SkvField key, SkvDatumSpace *space);

/* Compares such a key with a value, by the class's function. */
extern int skv_key_compare_value(SkvSearch *search, SkvField key, Datum value);

/* Compares two keys in the tree's order. */
extern int skv_keys_compare(SkvSearch *search, SkvField a, SkvField b);

/* Raises the error for an entry that does not follow the format. */
extern void skv_search_damaged(const SkvSearch *search) pg_attribute_noreturn();

static inline uint8
skv_tag(int part, SkvKeyKind kind)
{
	return (uint8) (part * SKV_TAGS_PER_PART + kind);
}

static inline uint8
skv_key_tag(const SkvSearch *search, SkvField key)
{
	if (unlikely(key.len == 0))
		skv_search_damaged(search);
	return key.data[0];
}

/* The TID in a field, as tid.h numbers them.  Its offset is one that a heap page can have. */
static inline uint64
skv_search_tid(const SkvSearch *search, SkvField field)
{
	uint64 tid = field.len == SKV_TID_SIZE ? skv_tid_number(field.data) : 0;

	if (unlikely((uint16) (tid - 1) >= MaxHeapTuplesPerPage))
		skv_search_damaged(search);
	return tid;
}

static inline uint64
skv_number_of_tid(const ItemPointerData *tid)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(tid) << 16 |
		   ItemPointerGetOffsetNumberNoCheck(tid);
}

/* Writes a numbered TID to `bytes`, and returns them as a field. */
static inline SkvField
skv_tid_field(uint64 tid, uint8 bytes[SKV_TID_SIZE])
{
	for (int i = 0; i < SKV_TID_SIZE; i++)
		bytes[i] = (uint8) (tid >> (8 * i));
	return skv_bytes(bytes, SKV_TID_SIZE);
}

/* Writes the low `len` bytes of a number so that their order is its order; returns their end. */
static inline uint8 *
skv_put_ordered(uint8 *out, uint64 number, int len)
{
	for (int i = len - 1; i >= 0; i--)
		*out++ = (uint8) (number >> (8 * i));
	return out;
}

static inline uint64
skv_get_ordered(const uint8 *bytes, int len)
{
	uint64 number = 0;

	for (int i = 0; i < len; i++)
		number = number << 8 | bytes[i];
	return number;
}

#endif
