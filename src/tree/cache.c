/*
 * cache.c
 *		Keeping the most recently used node images, within securekv.cache_size.
 *
 * Nothing invalidates an image.  It is looked up only with its page locked, and
 * is used if the page still has the same key id.  An image that is out of date,
 * or evicted, lives on for as long as it is pinned.
 *
 * A leaf is a newcomer until it is read again soon after its eviction.  Only a few
 * newcomers are kept, so that leaves read once each do not displace inner nodes,
 * and the next one takes memory that the processor still has cached.
 */
#include "postgres.h"

#include <limits.h>

#include "common/hashfn.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"

#include "base/watch.h"
#include "compat.h"
#include "tree/cache.h"

/* One statement comes back to a few leaves, so this many newcomers are kept. */
#define NEWCOMERS 2

/* The most evicted newcomers that are remembered, and about what an image takes. */
#define MOST_DEPARTED 4096
#define USUAL_IMAGE_KB 16

typedef struct CacheEntry
{
	SkvNodeName name;
	uint32 status;
	SkvNode *node;
} CacheEntry;

static inline uint32
hash_name(const SkvNodeName *name)
{
	return murmurhash32(skv_locator_number(name->file) * 0x9E3779B1U + name->block);
}

#define SH_PREFIX images
#define SH_ELEMENT_TYPE CacheEntry
#define SH_KEY_TYPE SkvNodeName
#define SH_KEY name
#define SH_HASH_KEY(table, key) hash_name(&(key))
#define SH_EQUAL(table, a, b) (memcmp(&(a), &(b), sizeof(SkvNodeName)) == 0)
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

typedef struct Pin
{
	SkvNode *node;
	ResourceOwner owner;
} Pin;

SkvNode *skv_remembered_node = NULL;

static int cache_size_kb = 4096;
static images_hash *images = NULL;
static dlist_head by_recency = DLIST_STATIC_INIT(by_recency); /* the most recent first */
static dlist_head newcomers = DLIST_STATIC_INIT(newcomers);	  /* likewise */
static int nnewcomers = 0;
static uint32 departed[MOST_DEPARTED]; /* hashes of names */
static Pin *pins = NULL;
static int npins = 0;
static int max_pins = 0;

static void
free_if_unused(SkvNode *node)
{
	if (node->cached || node->pins > 0)
		return;
	if (skv_remembered_node == node)
		skv_remembered_node = NULL;
	skv_node_free(node);
}

static void
evict(SkvNode *node)
{
	images_delete(images, node->name);
	dlist_delete(&node->recency);
	nnewcomers -= node->newcomer;
	node->cached = false;
	free_if_unused(node);
}

static inline dlist_head *
list_of(const SkvNode *node)
{
	return node->newcomer ? &newcomers : &by_recency;
}

/* About as many are remembered as the cache could hold. */
static uint32 *
departure_of(const SkvNodeName *name)
{
	return &departed[hash_name(name) % Min(cache_size_kb / USUAL_IMAGE_KB, MOST_DEPARTED)];
}

static void
evict_oldest(dlist_head *list)
{
	SkvNode *node = dlist_tail_element(SkvNode, recency, list);

	if (node->newcomer)
		*departure_of(&node->name) = hash_name(&node->name);
	evict(node);
}

/* A newcomer that is pinned is still in use, and stays unless room is short. */
static void
trim(void)
{
	while (nnewcomers > NEWCOMERS && (dlist_tail_element(SkvNode, recency, &newcomers))->pins == 0)
		evict_oldest(&newcomers);
	if (nnewcomers > NEWCOMERS)
		dlist_move_head(&newcomers, dlist_tail_node(&newcomers));
	while (skv_nodes_footprint > (size_t) cache_size_kb * 1024 && images->members > 0)
		evict_oldest(nnewcomers > NEWCOMERS || dlist_is_empty(&by_recency) ? &newcomers
																		   : &by_recency);
}

static void
reserve_pin(void)
{
	if (npins < max_pins)
		return;
	pins = pins == NULL ? MemoryContextAlloc(TopMemoryContext, 64 * sizeof(Pin))
						: repalloc(pins, (size_t) 2 * max_pins * sizeof(Pin));
	max_pins = Max(64, 2 * max_pins);
}

void
skv_node_pin(SkvNode *node)
{
	reserve_pin();
	pins[npins++] = (Pin){node, CurrentResourceOwner};
	node->pins++;
}

static void
drop_pin(int number)
{
	SkvNode *node = pins[number].node;

	pins[number] = pins[--npins];
	node->pins--;
	free_if_unused(node);
}

void
skv_nodes_release_pins(void)
{
	for (int i = npins - 1; i >= 0; i--)
		if (pins[i].owner == CurrentResourceOwner)
			drop_pin(i);
}

void
skv_node_unpin(SkvNode *node)
{
	int other = -1;

	for (int i = npins - 1; i >= 0; i--)
	{
		if (pins[i].node != node)
			continue;
		if (pins[i].owner == CurrentResourceOwner)
		{
			drop_pin(i);
			return;
		}
		other = i;
	}
	if (other < 0)
		elog(ERROR, "securekv node is not pinned");
	drop_pin(other);
}

void
skv_node_discard(SkvNode *node)
{
	if (node->cached)
		evict(node);
}

/* A temporary table's key is its session's alone, and so is what that opens. */
static inline SkvTicket
ticket_for(const SkvFile *file)
{
	return RelationUsesLocalBuffers(file->rel) ? (SkvTicket){NULL, 0} : skv_keyring_ticket();
}

static SkvNode *
read_node(SkvFile *file, SkvPage page, const SkvNodeName *name, bool returning)
{
	SkvNode *node;
	bool found;

	/* Pinned first, so that an error frees it. */
	reserve_pin();
	node = skv_node_alloc();
	node->name = *name;
	node->ticket = ticket_for(file);
	skv_node_pin(node);
	skv_node_read(node, file, page);

	images_insert(images, *name, &found)->node = node;
	node->newcomer = node->header.level == 0 && !returning;
	nnewcomers += node->newcomer;
	dlist_push_head(list_of(node), &node->recency);
	node->cached = true;
	return node;
}

SkvNode *
skv_node_get(SkvFile *file, SkvPage page)
{
	SkvNodeName name = {skv_relation_locator(file->rel), file->rel->rd_backend, page.block};
	size_t len = skv_page_contents(page).len;
	CacheEntry *entry;
	SkvNode *node;

	if (images == NULL)
	{
		skv_watch_transactions();
		images = images_create(TopMemoryContext, 256, NULL);
	}
	trim();

	entry = images_lookup(images, name);
	if (entry == NULL)
		return read_node(file, page, &name, *departure_of(&name) == hash_name(&name));
	node = entry->node;
	if (node->key_id != page.header->key_id || node->len > len)
	{
		bool established = !node->newcomer;

		evict(node);
		return read_node(file, page, &name, established);
	}

	skv_node_pin(node);
	node->ticket = ticket_for(file);
	dlist_move_head(list_of(node), &node->recency);
	if (node->len < len)
		skv_node_extend(node, file, page);
	return node;
}

void
skv_cache_reset(void)
{
	while (!dlist_is_empty(&by_recency))
		evict(dlist_head_element(SkvNode, recency, &by_recency));
	while (nnewcomers > 0)
		evict(dlist_head_element(SkvNode, recency, &newcomers));
}

static void
forget_keys(void)
{
	skv_cache_reset();
	for (int i = 0; i < npins; i++)
		skv_node_wipe_key(pins[i].node);
}

void
skv_cache_init(void)
{
	DefineCustomIntVariable("securekv.cache_size", "Memory for the opened packs of one session.",
							NULL, &cache_size_kb, cache_size_kb, 64, MAX_KILOBYTES, PGC_USERSET,
							GUC_UNIT_KB, NULL, NULL, NULL);
	skv_keyring_on_lock(forget_keys);
}
