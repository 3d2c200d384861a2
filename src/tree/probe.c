/*
 * probe.c
 *		The get: one descent, and as few packs as will do.
 *
 * A cursor must put a leaf's single packs in order, and so open them all.  But they
 * are a small part of its entries, so the wanted one is most often in a full pack;
 * and if it is not, it is most often the newest.
 */
#include "postgres.h"

#include "tree/probe.h"
#include "tree/spine.h"

/* A cursor is quicker than this at passing over dead entries. */
#define MOST_OFFERS 32

/* So many single packs cost less to open than a full one. */
#define FEW_SINGLES 2

typedef struct Probe
{
	SkvLeafFacts leaf;
	SkvWanted wanted;
	void *arg;
	int offers;
	const SkvPack *counted; /* the last that went into the usage */
	bool found;
} Probe;

static void
count_once(Probe *probe, const SkvPack *pack)
{
	if (pack != probe->counted)
		skv_count_pack(pack, skv_pack_encoded_size(pack));
	probe->counted = pack;
}

/* Says whether to stop. */
static bool
offer(void *arg, SkvRef entry)
{
	Probe *probe = arg;

	count_once(probe, entry.pack);
	probe->found = probe->wanted(probe->arg, &probe->leaf, entry);
	return probe->found || ++probe->offers == MOST_OFFERS;
}

static bool
is_from(const SkvSpot *low, SkvRef entry)
{
	return entry.pack != NULL && skv_refs_before(low, &entry, 1) == 0;
}

static bool
offer_last_packed(Probe *probe, const SkvSpot *low, const SkvSpot *high)
{
	SkvNode *node = probe->leaf.node;
	SkvRef entry = {skv_node_item(node, high->tree->file, 1 + skv_segment_of(high, node)), 0};

	count_once(probe, entry.pack);
	entry.row = skv_rows_before(high, entry.pack) - 1;
	return entry.row >= 0 && is_from(low, entry) && offer(probe, entry);
}

/* Single packs that are open show a leaf that this backend keeps coming back to. */
static bool
tries_packed_first(const SkvNode *node)
{
	return node->npacks > 0 &&
		   (node->nsingles == 0 || node->nsingles - node->nsorted > FEW_SINGLES);
}

SkvProbed
skv_tree_probe(const SkvSpot *low, const SkvSpot *high, SkvWanted wanted, void *arg)
{
	Probe probe = {.wanted = wanted, .arg = arg};
	SkvSpine spine;
	bool stopped;

	if (!skv_file_ready(high->tree->file))
		return SKV_PROBE_NONE;
	skv_spine_lock(&spine, high, 0, SKV_SHARED);
	probe.leaf = skv_leaf_facts(&spine);
	skv_spine_unlock(&spine);

	stopped = (tries_packed_first(probe.leaf.node) && offer_last_packed(&probe, low, high)) ||
			  skv_node_find_between(probe.leaf.node, low, high, offer, &probe) ||
			  is_from(low, spine.low);
	skv_spine_release(&spine);
	if (probe.found)
		return SKV_PROBE_FOUND;
	return stopped ? SKV_PROBE_UNSURE : SKV_PROBE_NONE;
}
