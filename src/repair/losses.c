/*
 * losses.c
 *		The list of a table's damaged pages.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/hsearch.h"

#include "repair/losses.h"

void
skv_repair_begin(SkvRepair *repair)
{
	HASHCTL shape = {
		.keysize = sizeof(SkvSite), .entrysize = sizeof(SkvLoss), .hcxt = CurrentMemoryContext};

	repair->context = CurrentMemoryContext;
	repair->by_site =
		hash_create("securekv losses", 64, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	repair->room = (int64) maintenance_work_mem * 1024 / BLCKSZ;
}

SkvLoss *
skv_note_loss(SkvRepair *repair, SkvSite site, const char *fault, const SkvPageCopy *ours)
{
	MemoryContext caller = MemoryContextSwitchTo(repair->context);
	SkvLoss *loss = hash_search(repair->by_site, &site, HASH_ENTER, NULL);

	*loss = (SkvLoss){.site = site,
					  .fault = pstrdup(fault),
					  .refusal = repair->unfit != NULL ? repair->unfit : SKV_DAMAGED_THERE,
					  .in_buffers = ours != NULL && ours->in_buffers,
					  .digest = ours != NULL ? ours->digest : SKV_DAMAGED_DIGEST};
	repair->losses = lappend(repair->losses, loss);
	MemoryContextSwitchTo(caller);
	return loss;
}

SkvLoss *
skv_find_loss(const SkvRepair *repair, SkvSite site)
{
	return hash_search(repair->by_site, &site, HASH_FIND, NULL);
}

SkvPageCopy *
skv_keep_copy(SkvRepair *repair, const SkvPageCopy *copy)
{
	if (repair->room == 0)
		return NULL;
	repair->room--;
	return memcpy(MemoryContextAlloc(repair->context, sizeof(*copy)), copy, sizeof(*copy));
}

void
skv_refuse(SkvLoss *loss, const char *why)
{
	loss->copy = NULL;
	loss->refusal = why;
}
