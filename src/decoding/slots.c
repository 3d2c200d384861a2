/*
 * slots.c
 *		The health check on logical slots.
 */
#include "postgres.h"

#include "decoding/slots.h"
#include "keyring/decoders.h"

#define REMEDY "Let its consumer catch up, or drop it with pg_drop_replication_slot()."

void
skv_check_slots(List **findings)
{
	List *holding = skv_slots_holding_back();
	ListCell *cell;

	foreach (cell, holding)
		skv_report(
			findings,
			(SkvFinding){SKV_WARNING, "erasure",
						 psprintf("Replication slot %s holds erasure back: it has yet to confirm "
								  "changes that are sealed under the key from before a rekey.",
								  (char *) lfirst(cell)),
						 REMEDY});
	foreach (cell, holding == NIL ? skv_idle_slots_with_images() : NIL)
		skv_report(
			findings,
			(SkvFinding){SKV_NOTICE, "erasure",
						 psprintf("Replication slot %s is not being read, and a rekey would now "
								  "wait for it to confirm changes of securekv tables.",
								  (char *) lfirst(cell)),
						 REMEDY});
}
