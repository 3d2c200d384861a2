/*
 * level.c
 *		Going from node to node by fresh descents.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "tree/level.h"

void
skv_visit_level(SkvTree *tree, int level, SkvNodeVisitor visit, void *arg)
{
	SkvEntry key = {NULL, 0};
	MemoryContext context;

	if (!skv_file_ready(tree->file))
		return;
	context = AllocSetContextCreate(CurrentMemoryContext, "securekv level", ALLOCSET_DEFAULT_SIZES);
	do
	{
		SkvSpot spot = skv_spot(tree, key.fields, key.nfields, key.nfields > 0);
		SkvField high[SKV_MAX_KEY_FIELDS];
		MemoryContext caller = MemoryContextSwitchTo(context);
		SkvSpine spine;

		CHECK_FOR_INTERRUPTS();
		skv_spine_lock(&spine, &spot, level, SKV_SHARED);
		skv_spine_unlock(&spine);
		if (spine.bottom == level)
			visit(arg, &spine, &spot);
		MemoryContextSwitchTo(caller);
		MemoryContextReset(context);

		if (key.fields != NULL)
			pfree(key.fields);
		key = (SkvEntry){NULL, 0};
		if (spine.high.pack != NULL)
		{
			skv_ref_fields(spine.high, tree->nkeys, high);
			key = skv_entry_copy(&(SkvEntry){high, tree->nkeys});
		}
		skv_spine_release(&spine);
	} while (key.fields != NULL);
	MemoryContextDelete(context);
}
