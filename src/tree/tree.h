/*
 * tree.h
 *		The pack tree: a B-tree of sealed packs, for rows, locators, overflow and indexes.
 *
 * An entry's key is its first `nkeys` fields, and no two entries share one.
 * A file that has no metapage yet reads as empty; create it before writing.
 */
#ifndef SKV_TREE_TREE_H
#define SKV_TREE_TREE_H

#include "port/pg_bswap.h"
#include "storage/block.h"

#include "cascade/file.h"
#include "pack/pack.h"

/* Limits on skv_entry_size() of a key and of an entry, and on the fields of a key. */
#define SKV_MAX_KEY_SIZE 2800
#define SKV_MAX_ENTRY_SIZE 3900
#define SKV_MAX_KEY_FIELDS (INDEX_MAX_KEYS + 2)

/* Orders two keys by their first `nfields` fields.  Runs under buffer locks. */
typedef int (*SkvCompare)(void *arg, const SkvField *a, const SkvField *b, int nfields);

/* A number that depends on a key's first field alone, and never falls as that rises. */
typedef uint64 (*SkvAbbreviate)(void *arg, const SkvField *key);

/* A place between two keys: says whether `key` lies before it.  Runs under buffer locks. */
typedef bool (*SkvBefore)(void *arg, const SkvField *key);

struct SkvNode;

/* Describes a tree.  The owner fills it in, and may keep it anywhere. */
typedef struct SkvTree
{
	SkvFile *file;
	int number; /* which of the file's trees, from 0 */
	int nkeys;
	SkvCompare compare;
	void *compare_arg;
	SkvPackPolicy policy;
	bool marks;		   /* a put marks its leaf for the next purge */
	bool has_rivals;   /* skv_tree_put_unless() is its usual put */
	bool tiny_entries; /* so its last leaf may hold more single packs */

	/* `compare` may fail, so no single packs are written: full ones keep their order without it. */
	bool fallible;

	/* Serializable readers lock leaf b as page b + predicate_base of this relation; or NULL. */
	Relation predicate_rel;
	BlockNumber predicate_base;

	bool integer_first;		  /* keys rise with a first field that is a signed integer, or NULL */
	SkvAbbreviate abbreviate; /* speeds up sorts and rising keys; or NULL */
} SkvTree;

/* Orders two keys by their first fields; 0 if those are equal, or if that needs a call. */
static inline int
skv_compare_quickly(const SkvTree *tree, SkvField a, SkvField b)
{
	if (!tree->integer_first || a.len != b.len)
		return 0;
	if (a.len == sizeof(int64))
	{
		int64 numbers[2];

		memcpy(&numbers[0], a.data, sizeof(int64));
		memcpy(&numbers[1], b.data, sizeof(int64));
		return (numbers[0] > numbers[1]) - (numbers[0] < numbers[1]);
	}
	if (a.len == sizeof(int32))
	{
		int32 numbers[2];

		memcpy(&numbers[0], a.data, sizeof(int32));
		memcpy(&numbers[1], b.data, sizeof(int32));
		return (numbers[0] > numbers[1]) - (numbers[0] < numbers[1]);
	}
	return 0;
}

/* The abbreviation of a value that is ordered by its bytes. */
static inline uint64
skv_abbreviate_bytes(SkvBytes bytes)
{
	uint64 start = 0;

	memcpy(&start, bytes.data, Min(bytes.len, sizeof(start)));
	return pg_ntoh64(start);
}

/* Registers the settings and callbacks of this floor, and of sealed files. */
extern void skv_trees_init(void);

/* Gives a file its metapage and `ntrees` empty trees, unless it has them. */
extern void skv_trees_create(SkvFile *file, int ntrees, SkvBytes owner);

/* Flags of skv_tree_put(). */
#define SKV_PUT_PACKED 0x01		 /* a bulk load: write full packs, in either mode */
#define SKV_PUT_NO_CONFLICT 0x02 /* serializable readers of the leaf are not affected */
#define SKV_PUT_UPDATE 0x04		 /* the leaf was read for this put, and may well be again */
#define SKV_PUT_DENSE 0x08		 /* later puts come in bulk too, so leaves need keep no room */
#define SKV_PUT_LARGER 0x10		 /* only skv_tree_enlarge() gives this */

/* A bulk load gains nothing by packing fewer entries than this at a time. */
#define SKV_LEAST_RUN 16

/* Adds entries, given in key order.  An entry whose key is already there must not be put. */
extern void skv_tree_put(SkvTree *tree, const SkvEntry *entries, int count, int flags);

/* The same for one entry that is likely to belong in the leaf of a pinned image. */
extern void skv_tree_put_near(SkvTree *tree, const SkvEntry *entry, int flags,
							  struct SkvNode *image);

/* Says whether an existing entry forbids a put.  Runs under the leaf's lock; it may lock heap
 * pages. */
typedef bool (*SkvForbids)(void *arg, SkvRef rival);

/*
 * Adds one entry unless a rival forbids it, and says whether it did.  Rivals
 * equal it in all key fields but the last.  Two rivals never miss each other.
 * `forbids` may be asked about one rival more than once.  If it is NULL the entry
 * is always added, but still in its turn, so that other writers do not miss it.
 */
extern bool skv_tree_put_unless(SkvTree *tree, const SkvEntry *entry, SkvForbids forbids,
								void *arg);

/*
 * Adds those of the entries, given in key order, that plainly have no rival in
 * the tree or earlier in the array, and sets added[i] for each.  The caller
 * puts the others with skv_tree_put_unless().
 */
extern void skv_tree_put_unrivalled(SkvTree *tree, const SkvEntry *entries, int count, bool *added);

/*
 * Removes the entries with these keys, given in key order, and every separator
 * and packID copied from them; returns how many were there.  Only one session
 * at a time may remove from, replace in or merge a tree: it holds
 * ShareUpdateExclusiveLock on the table.
 */
extern int skv_tree_remove(SkvTree *tree, const SkvEntry *keys, int count);

/* Replaces the entries that have these entries' keys, given in key order. */
extern void skv_tree_replace(SkvTree *tree, const SkvEntry *entries, int count);

/* The same with much larger entries, for which a leaf is split with no try at squeezing it. */
extern void skv_tree_enlarge(SkvTree *tree, const SkvEntry *entries, int count);

/* Tells serializable readers of an entry's leaf that it was to be put, as a put itself does. */
extern void skv_tree_check_readers(SkvTree *tree, const SkvEntry *entry);

/* Marks, for the next purge, the leaf that now holds an entry of a pinned image. */
extern void skv_tree_mark(SkvTree *tree, const struct SkvNode *image, SkvRef entry);

/* Finds the entry with a key, and returns its pinned node (see cache.h); NULL if there is none. */
extern struct SkvNode *skv_tree_get(SkvTree *tree, const SkvField *key, SkvRef *entry);

/* A copy of the first key past the leaf of a key, or of the first leaf; no fields if there is none.
 */
extern SkvEntry skv_tree_leaf_limit(SkvTree *tree, const SkvField *key);

/* The number of levels above the leaves.  Needs no key. */
extern int skv_tree_height(SkvTree *tree);

#endif
