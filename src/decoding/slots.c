/*
 * slots.c
 *		The health check on logical slots.
 */
#include "postgres.h"

#include "decoding/slots.h"
#include "keyring/decoders.h"

void
skv_check_slots(List **findings)
{
	ListCell *cell;

	foreach (cell, skv_slots_holding_back())
		skv_report(
			findings,
			(SkvFinding){SKV_WARNING, "erasure",
						 psprintf("Replication slot %s holds erasure back: it has yet to confirm "
								  "changes that are sealed under the key from before a rekey.",
								  (char *) lfirst(cell)),
						 "Let its consumer catch up, or drop it with pg_drop_replication_slot()."});
}
