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
offer_guess(Probe *probe, const SkvSpot *low, const SkvSpot *high)
{
	SkvRef guess = skv_node_guess(high, probe->leaf.node);

	if (guess.pack == NULL)
		return false;
	count_once(probe, guess.pack);
	return is_from(low, guess) && offer(probe, guess);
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

	stopped = offer_guess(&probe, low, high) ||
			  skv_node_find_between(probe.leaf.node, low, high, offer, &probe) ||
			  is_from(low, spine.low);
	skv_spine_release(&spine);
	if (probe.found)
		return SKV_PROBE_FOUND;
	return stopped ? SKV_PROBE_UNSURE : SKV_PROBE_NONE;
}
