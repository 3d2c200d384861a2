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
#include "storage/ipc.h"
#include "storage/spin.h"
#include "utils/rel.h"

#include "crypto/secret.h"
#include "tree/cache.h"
#include "tree/edge.h"

#define EDGES 256

/* Sessions that take keys from one sequence overtake one another, by about their number. */
#define GREATEST 40

/* Learning an edge is not worth opening more single packs than this. */
#define MOST_TO_OPEN 8

typedef struct Edge
{
	SkvNodeName name;
	uint16 tree;
	uint16 len; /* of the page's contents; 0 if nothing is known */
	uint64 key_id;
	uint64 some; /* the abbreviation of some early entry */

	/* Ascending, and each that of an entry.  No other entry's is above the first. */
	int count;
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
static shmem_startup_hook_type next_startup_hook = NULL;

void
skv_edges_reset(void)
{
	if (edges == NULL)
		edges = skv_secret_map(EDGES * sizeof(SharedEdge), true);
	skv_wipe(edges, EDGES * sizeof(SharedEdge));
	for (int i = 0; i < EDGES; i++)
		SpinLockInit(&edges[i].guarded.lock);
}

/* Runs again after a crash. */
static void
set_up_memory(void)
{
	if (next_startup_hook != NULL)
		next_startup_hook();
	skv_edges_reset();
}

void
skv_edges_init(void)
{
	next_startup_hook = shmem_startup_hook;
	shmem_startup_hook = set_up_memory;
	skv_keyring_on_lock(skv_edges_forget);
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

static inline void
copy_edge(Edge *to, const Edge *from)
{
	memcpy(to, from, offsetof(Edge, greatest) + from->count * sizeof(uint64));
}

static bool
read_edge(const SkvTree *tree, Edge *edge)
{
	SharedEdge *shared = place_of(tree);

	SpinLockAcquire(&shared->guarded.lock);
	copy_edge(edge, &shared->guarded.edge);
	SpinLockRelease(&shared->guarded.lock);
	return edge->len > 0 && edge->tree == tree->number &&
		   skv_same_locator(edge->name.file, skv_relation_locator(tree->file->rel)) &&
		   edge->name.backend == tree->file->rel->rd_backend;
}

static void
write_edge(const SkvTree *tree, const Edge *edge)
{
	SharedEdge *shared = place_of(tree);

	SpinLockAcquire(&shared->guarded.lock);
	copy_edge(&shared->guarded.edge, edge);
	SpinLockRelease(&shared->guarded.lock);
}

static bool
read_edge_of(const SkvTree *tree, const SkvNode *leaf, Edge *edge)
{
	return tree->abbreviate != NULL && read_edge(tree, edge) &&
		   edge->name.block == leaf->name.block && edge->key_id == leaf->key_id &&
		   edge->len == leaf->len;
}

static inline uint64
abbreviate(const SkvTree *tree, const SkvField *key)
{
	return tree->abbreviate(tree->compare_arg, key);
}

/* A key that follows an entry of the last leaf is within its bounds. */
bool
skv_edge_lock(SkvTree *tree, const SkvField *key, SkvStep *leaf)
{
	Edge edge;

	if (tree->abbreviate == NULL || !read_edge(tree, &edge) || abbreviate(tree, key) <= edge.some ||
		!skv_page_lock_keyed(tree->file, edge.name.block, edge.key_id, &leaf->page))
		return false;
	leaf->locked = true;
	leaf->node = skv_node_get(tree->file, leaf->page);
	if (read_edge_of(tree, leaf->node, &edge))
		return true;
	skv_step_release(leaf);
	return false;
}

bool
skv_edge_is_new(SkvTree *tree, const SkvNode *leaf, const SkvField *key)
{
	uint64 number;
	Edge edge;

	if (!read_edge_of(tree, leaf, &edge))
		return false;
	number = abbreviate(tree, key);
	for (int i = edge.count - 1; i >= 0; i--)
		if (number >= edge.greatest[i])
			return number > edge.greatest[i];
	return false;
}

bool
skv_edge_is_past(SkvTree *tree, const SkvNode *leaf, const SkvField *key)
{
	Edge edge;

	return read_edge_of(tree, leaf, &edge) && abbreviate(tree, key) > edge.greatest[edge.count - 1];
}

/* Only a search for rivals needs more than the greatest. */
static void
add_number(const SkvTree *tree, Edge *edge, uint64 number)
{
	int at;

	if (number <= edge->greatest[0])
		return;
	if (edge->count >= (tree->has_rivals ? GREATEST : 1))
		memmove(edge->greatest, edge->greatest + 1, --edge->count * sizeof(uint64));
	for (at = edge->count++; at > 0 && edge->greatest[at - 1] > number; at--)
		edge->greatest[at] = edge->greatest[at - 1];
	edge->greatest[at] = number;
}

static bool
learn_edge(SkvTree *tree, SkvNode *leaf, Edge *edge)
{
	SkvField key[SKV_MAX_KEY_FIELDS];
	SkvRef last;

	if (leaf->nsingles - leaf->nsorted > MOST_TO_OPEN)
		return false;
	last = skv_node_end(tree, leaf, true);
	if (last.pack == NULL)
		return false;
	skv_ref_fields(last, tree->nkeys, key);
	*edge = (Edge){.name = leaf->name,
				   .tree = (uint16) tree->number,
				   .key_id = leaf->key_id,
				   .some = abbreviate(tree, key),
				   .count = 1};
	edge->greatest[0] = edge->some;
	return true;
}

/*
 * An edge that names this leaf but does not fit it must go, lest the leaf grow to
 * fit it: a database can be dropped, and made again from a copy of its past.
 */
void
skv_edge_note_append(SkvTree *tree, const SkvStep *leaf, bool is_last, const SkvEntry *entries,
					 int count)
{
	Edge edge;

	if (tree->abbreviate == NULL)
		return;
	if (read_edge_of(tree, leaf->node, &edge) || (is_last && learn_edge(tree, leaf->node, &edge)))
	{
		for (int i = 0; i < count; i++)
			add_number(tree, &edge, abbreviate(tree, entries[i].fields));
		edge.len = (uint16) skv_page_contents(leaf->page).len;
		write_edge(tree, &edge);
	}
	else if (read_edge(tree, &edge) && edge.name.block == leaf->page.block)
		skv_edge_leave(tree);
}

void
skv_edge_leave(SkvTree *tree)
{
	static const Edge unknown;

	write_edge(tree, &unknown);
}
