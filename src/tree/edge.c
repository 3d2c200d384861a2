/*
 * edge.c
 *		Remembering, in shared memory, the greatest keys of each tree's last leaf.
 *
 * Single packs lie in no order.  To learn that its key is new, or the greatest,
 * a writer would have to open all that other sessions have put, under the lock
 * that they all wait for.  Instead each leaves the abbreviation of its key here.
 *
 * An edge counts only while its page has the same key id and length, and so the
 * same entries.  It changes only under that page's lock, but may be lost at any
 * time.  Abbreviations are pieces of users' keys, so they lie in memory for secrets.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "storage/spin.h"
#include "utils/rel.h"

#include "crypto/secret.h"
#include "tree/edge.h"

#define EDGES 256

/* Sessions that take keys from one sequence overtake one another, by about their number. */
#define GREATEST 40

/* Learning an edge is not worth opening more single packs than this. */
#define MOST_TO_OPEN 8

#define MOST_TRIES 2

typedef struct Edge
{
	SkvNodeName name;
	SkvNodeHeader header;
	uint16 len; /* of the page's contents; 0 if nothing is known */
	uint16 nsingles;
	uint64 key_id;
	uint64 some; /* the abbreviation of some entry of the leaf */

	/* A ring, ascending from `first`.  It has each of the leaf's that is above the first. */
	uint16 first;
	uint16 count;
	uint64 greatest[GREATEST];
} Edge;

typedef union SharedEdge
{
	struct
	{
		slock_t lock;
		Edge edge;
	} guarded;
	char padding[3 * PG_CACHE_LINE_SIZE];
} SharedEdge;

StaticAssertDecl(sizeof(SharedEdge) % PG_CACHE_LINE_SIZE == 0, "no two share a cache line");

static SharedEdge *edges = NULL;

void
skv_edges_reset(void)
{
	if (edges == NULL)
		edges = skv_secret_map(EDGES * sizeof(SharedEdge), true);
	skv_wipe(edges, EDGES * sizeof(SharedEdge));
	for (int i = 0; i < EDGES; i++)
		SpinLockInit(&edges[i].guarded.lock);
}

void
skv_edges_forget(void)
{
	for (SharedEdge *shared = edges; shared < edges + EDGES; shared++)
	{
		SpinLockAcquire(&shared->guarded.lock);
		if (skv_locator_database(shared->guarded.edge.name.file) == MyDatabaseId)
			memset(&shared->guarded.edge, 0, sizeof(Edge));
		SpinLockRelease(&shared->guarded.lock);
	}
}

/* A table's files are numbered close together, and so never displace one another. */
static SharedEdge *
place_of(const SkvTree *tree)
{
	SkvFileLocator file = skv_relation_locator(tree->file->rel);

	return &edges[(murmurhash32(skv_locator_database(file)) + 3 * skv_locator_number(file) +
				   tree->number) %
				  EDGES];
}

static inline SkvNodeName
name_of(const SkvTree *tree, BlockNumber block)
{
	return (SkvNodeName){skv_relation_locator(tree->file->rel), tree->file->rel->rd_backend, block};
}

static inline bool
names(const Edge *edge, const SkvTree *tree, BlockNumber block)
{
	SkvNodeName name = name_of(tree, block);

	return edge->len > 0 && edge->header.tree == tree->number &&
		   memcmp(&edge->name, &name, sizeof(name)) == 0;
}

static inline bool
describes(const Edge *edge, const SkvTree *tree, SkvPage leaf, size_t len)
{
	return names(edge, tree, leaf.block) && edge->key_id == leaf.header->key_id && edge->len == len;
}

/* Returns with the spinlock held, unless the leaf is not known. */
static SharedEdge *
hold_edge_of(const SkvTree *tree, SkvPage leaf)
{
	size_t len = skv_page_contents(leaf).len;
	SharedEdge *shared = place_of(tree);

	SpinLockAcquire(&shared->guarded.lock);
	if (describes(&shared->guarded.edge, tree, leaf, len))
		return shared;
	SpinLockRelease(&shared->guarded.lock);
	return NULL;
}

/* A whole edge is written, so that nothing of another leaf's keys stays behind. */
static void
replace_edge(const SkvTree *tree, const Edge *edge)
{
	SharedEdge *shared = place_of(tree);

	SpinLockAcquire(&shared->guarded.lock);
	shared->guarded.edge = *edge;
	SpinLockRelease(&shared->guarded.lock);
}

static inline uint64
abbreviate(const SkvTree *tree, const SkvField *key)
{
	return tree->abbreviate(tree->compare_arg, key);
}

static inline uint64 *
greatest_at(Edge *edge, int rank)
{
	return &edge->greatest[(edge->first + rank) % GREATEST];
}

/* A key that follows an entry of the last leaf is within its bounds. */
static bool
find_leaf(const SkvTree *tree, uint64 number, BlockNumber *block, uint64 *key_id)
{
	SharedEdge *shared = place_of(tree);
	const Edge *edge = &shared->guarded.edge;
	bool found;

	SpinLockAcquire(&shared->guarded.lock);
	*block = edge->name.block;
	*key_id = edge->key_id;
	found = names(edge, tree, *block) && number > edge->some;
	SpinLockRelease(&shared->guarded.lock);
	return found;
}

/* Locks a leaf, and returns with the spinlock held too, if the edge still describes it. */
static SharedEdge *
lock_if_last(SkvTree *tree, BlockNumber block, uint64 key_id, SkvPage *leaf)
{
	SharedEdge *shared;

	if (!skv_page_lock_keyed(tree->file, block, key_id, leaf))
		return NULL;
	shared = hold_edge_of(tree, *leaf);
	if (shared == NULL)
		skv_page_unlock(*leaf);
	return shared;
}

/* Whoever has had to wait for the leaf often finds that it was folded or followed meanwhile. */
bool
skv_edge_lock(SkvTree *tree, const SkvField *key, SkvTail *leaf)
{
	SharedEdge *shared = NULL;
	BlockNumber block;
	uint64 key_id;

	for (int tries = 0; shared == NULL; tries++)
	{
		if (tries == MOST_TRIES || tree->abbreviate == NULL ||
			!find_leaf(tree, abbreviate(tree, key), &block, &key_id))
			return false;
		shared = lock_if_last(tree, block, key_id, &leaf->page);
	}
	leaf->header = shared->guarded.edge.header;
	leaf->nsingles = shared->guarded.edge.nsingles;
	leaf->len = shared->guarded.edge.len;
	SpinLockRelease(&shared->guarded.lock);
	return true;
}

/* Whether a key's number lies above one of the `depth` greatest, and equals none. */
static bool
is_above_known(SkvTree *tree, SkvPage leaf, const SkvField *key, int depth)
{
	SharedEdge *shared;
	Edge *edge;
	uint64 number;
	bool above = false;

	if (tree->abbreviate == NULL)
		return false;
	number = abbreviate(tree, key);
	shared = hold_edge_of(tree, leaf);
	if (shared == NULL)
		return false;
	edge = &shared->guarded.edge;
	for (int rank = edge->count - 1; rank >= Max(edge->count - depth, 0); rank--)
	{
		above = number > *greatest_at(edge, rank);
		if (number >= *greatest_at(edge, rank))
			break;
	}
	SpinLockRelease(&shared->guarded.lock);
	return above;
}

bool
skv_edge_is_new(SkvTree *tree, SkvPage leaf, const SkvField *key)
{
	return is_above_known(tree, leaf, key, GREATEST);
}

bool
skv_edge_is_past(SkvTree *tree, SkvPage leaf, const SkvField *key)
{
	return is_above_known(tree, leaf, key, 1);
}

static inline void
describe(Edge *edge, const SkvTree *tree, const SkvTail *leaf)
{
	edge->name = name_of(tree, leaf->page.block);
	edge->header = leaf->header;
	edge->len = (uint16) leaf->len;
	edge->nsingles = (uint16) leaf->nsingles;
	edge->key_id = leaf->page.header->key_id;
}

void
skv_edge_start(SkvTree *tree, const SkvTail *leaf, const SkvField *greatest)
{
	Edge edge = {.count = 1};

	if (tree->abbreviate == NULL)
		return;
	describe(&edge, tree, leaf);
	edge.some = edge.greatest[0] = abbreviate(tree, greatest);
	replace_edge(tree, &edge);
}

void
skv_edge_learn(SkvTree *tree, const SkvStep *leaf)
{
	SkvTail tail = skv_step_tail(leaf);
	SkvField key[SKV_MAX_KEY_FIELDS];
	SharedEdge *shared;
	SkvRef last;

	if (tree->abbreviate == NULL || leaf->node->nsingles - leaf->node->nsorted > MOST_TO_OPEN)
		return;
	shared = hold_edge_of(tree, leaf->page);
	if (shared != NULL)
	{
		SpinLockRelease(&shared->guarded.lock);
		return;
	}
	last = skv_node_end(tree, leaf->node, true);
	if (last.pack == NULL)
		return;
	skv_ref_fields(last, tree->nkeys, key);
	skv_edge_start(tree, &tail, key);
}

/* Only a search for rivals needs more than the greatest. */
static void
add_number(const SkvTree *tree, Edge *edge, uint64 number)
{
	int rank;

	if (number <= *greatest_at(edge, 0))
		return;
	if (!tree->has_rivals && edge->count == 1)
		edge->count = 0;
	else if (edge->count == GREATEST)
	{
		edge->first = (edge->first + 1) % GREATEST;
		edge->count--;
	}
	for (rank = edge->count++; rank > 0 && *greatest_at(edge, rank - 1) > number; rank--)
		*greatest_at(edge, rank) = *greatest_at(edge, rank - 1);
	*greatest_at(edge, rank) = number;
}

/*
 * An edge that names this leaf but does not fit it must go, lest the leaf grow to
 * fit it: a database can be dropped, and made again from a copy of its past.
 */
void
skv_edge_note_append(SkvTree *tree, const SkvTail *leaf, const SkvEntry *entries, int count)
{
	size_t len = skv_page_contents(leaf->page).len;
	SharedEdge *shared = place_of(tree);
	Edge *edge = &shared->guarded.edge;
	uint64 numbers[SKV_MAX_ITEMS];

	if (tree->abbreviate == NULL)
		return;
	for (int i = 0; i < count; i++)
		numbers[i] = abbreviate(tree, entries[i].fields);

	SpinLockAcquire(&shared->guarded.lock);
	if (describes(edge, tree, leaf->page, leaf->len))
	{
		for (int i = 0; i < count; i++)
			add_number(tree, edge, numbers[i]);
		edge->len = (uint16) len;
		edge->nsingles += count;
	}
	else if (names(edge, tree, leaf->page.block))
		memset(edge, 0, sizeof(*edge));
	SpinLockRelease(&shared->guarded.lock);
}

/* The greatest keys stay true of whichever leaf takes the end of this one. */
void
skv_edge_leave(SkvTree *tree, SkvPage leaf)
{
	static const Edge unknown;
	SharedEdge *shared = hold_edge_of(tree, leaf);

	if (shared == NULL)
	{
		replace_edge(tree, &unknown);
		return;
	}
	shared->guarded.edge.len = 0;
	SpinLockRelease(&shared->guarded.lock);
}

bool
skv_edge_resume(SkvTree *tree, uint64 old_key_id, const SkvTail *leaf, const SkvField *least,
				const SkvField *added)
{
	SkvNodeName name = name_of(tree, leaf->page.block);
	SharedEdge *shared = place_of(tree);
	Edge *edge = &shared->guarded.edge;
	uint64 numbers[2];
	bool left;

	if (tree->abbreviate == NULL)
		return false;
	numbers[0] = abbreviate(tree, least);
	numbers[1] = abbreviate(tree, added);

	SpinLockAcquire(&shared->guarded.lock);
	left = edge->len == 0 && edge->count > 0 && edge->key_id == old_key_id &&
		   skv_same_locator(edge->name.file, name.file) && edge->name.backend == name.backend;
	if (left)
	{
		describe(edge, tree, leaf);
		edge->some = numbers[0];
		add_number(tree, edge, numbers[1]);
	}
	SpinLockRelease(&shared->guarded.lock);
	return left;
}
