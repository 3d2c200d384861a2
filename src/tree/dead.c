/*
 * dead.c
 *		Remembering dead entries, as btree does with a bit in its pages.
 *
 * Our pages are sealed, and their headers must hide no row, so each backend keeps
 * its own notes.  The packs at the head of a queue can far exceed its cache; of
 * those it keeps a bit each.  That holds while the page has the same key, and so
 * the same full packs.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "tree/dead.h"

/* Leaves are remembered by their blocks, so a file's first so many displace none of each other. */
#define REMEMBERED_LEAVES 8192

typedef struct DeadLeaf
{
	SkvNodeName name;
	int nsingles; /* if the leaf was all dead, the single packs that it had; or -1 */
	uint64 key_id;
	uint64 full;
} DeadLeaf;

static DeadLeaf *dead_leaves = NULL;

uint32 skv_dead_era = 0;

void
skv_forget_dead(void)
{
	skv_dead_era++;
	if (dead_leaves != NULL)
		pfree(dead_leaves);
	dead_leaves = NULL;
}

void
skv_note_dead(SkvRef entry)
{
	SkvPack *pack = entry.pack;
	size_t size = skv_pack_count(pack) * sizeof(bool);

	if (pack->hints == NULL)
		pack->hints = memset(skv_pack_alloc(pack, size), 0, size);
	else if (pack->hints_era != skv_dead_era)
		memset(pack->hints, 0, size);
	pack->hints_era = skv_dead_era;
	pack->hints[entry.row] = true;
}

static DeadLeaf *
place_of(const SkvNode *leaf)
{
	return &dead_leaves[(skv_locator_number(leaf->name.file) * 0x9E3779B1U + leaf->name.block) %
						REMEMBERED_LEAVES];
}

static bool
is_noted_whole(const SkvNode *leaf, int item)
{
	const SkvPack *pack = leaf->items[item].pack;

	return pack != NULL && pack->hints != NULL && pack->hints_era == skv_dead_era &&
		   memchr(pack->hints, false, skv_pack_count(pack)) == NULL;
}

void
skv_remember_dead(const SkvNode *leaf)
{
	SkvDeadPacks known = skv_recall_dead(leaf);
	SkvDeadPacks dead = {known.full, true};

	for (int i = 0; i < leaf->npacks; i++)
	{
		if (i < 64 && !skv_pack_is_dead(dead, i) && is_noted_whole(leaf, 1 + i))
			dead.full |= UINT64CONST(1) << i;
		dead.all &= skv_pack_is_dead(dead, i);
	}
	for (int i = 0; i < leaf->nsingles && dead.all; i++)
		dead.all = is_noted_whole(leaf, 1 + leaf->npacks + i);
	if (known.all || (dead.full == known.full && !dead.all))
		return;

	if (dead_leaves == NULL)
		dead_leaves =
			MemoryContextAllocZero(TopMemoryContext, REMEMBERED_LEAVES * sizeof(DeadLeaf));
	*place_of(leaf) =
		(DeadLeaf){leaf->name, dead.all ? leaf->nsingles : -1, leaf->key_id, dead.full};
}

/* A copy of a file has the same key ids, and then a history of its own. */
SkvDeadPacks
skv_recall_dead(const SkvNode *leaf)
{
	const DeadLeaf *known = dead_leaves != NULL ? place_of(leaf) : NULL;

	if (known == NULL || known->key_id != leaf->key_id ||
		memcmp(&known->name, &leaf->name, sizeof(SkvNodeName)) != 0)
		return (SkvDeadPacks){0, false};
	return (SkvDeadPacks){known->full, known->nsingles == leaf->nsingles};
}
