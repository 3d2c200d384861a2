/*
 * transactions.c
 *		What runs when a transaction, a subtransaction or a resource owner ends.
 *
 * Only the guard on commits does, until some floor has called
 * skv_watch_transactions() in the session.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/resowner.h"

#include "base/watch.h"
#include "cascade/keys.h"
#include "crypto/scrub.h"
#include "ddl/commit_guard.h"
#include "ddl/index_swap.h"
#include "hooks/hooks.h"
#include "hooks/scrubbing.h"
#include "index/ahead.h"
#include "keyring/drop.h"
#include "maintain/losses.h"
#include "maintain/wakeup.h"
#include "sql/key_callers.h"
#include "table/modify.h"
#include "tree/cache.h"

static pg_attribute_hot void
on_transaction(XactEvent event, void *unused)
{
	if (unlikely(skv_callers_in_doubt) && event == XACT_EVENT_PRE_COMMIT)
		skv_callers_review();
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		skv_guard_commit();
	if (!skv_transactions_watched && !skv_has_held_keys)
		return;
	if (event == XACT_EVENT_ABORT || event == XACT_EVENT_PARALLEL_ABORT)
		skv_fresh_keys_wipe();

	/* What can refuse a commit comes before what writes for it. */
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		skv_refuse_to_lose_rows();
	skv_index_ahead_at_transaction();
	skv_index_swap_at_transaction(event);
	skv_losses_at_transaction(event);
	skv_keyring_at_transaction(event);
	skv_wakeup_at_transaction(event);
	skv_scrub_at_transaction(event);
}

static void
on_subtransaction(SubXactEvent event, SubTransactionId own, SubTransactionId parent, void *unused)
{
	if (!skv_transactions_watched)
		return;
	if (event == SUBXACT_EVENT_ABORT_SUB)
	{
		skv_fresh_keys_wipe();
		skv_index_ahead_at_subabort();
	}
	skv_index_swap_at_subtransaction(event, own, parent);
}

static pg_attribute_hot void
on_release(ResourceReleasePhase phase, bool is_commit, bool is_top_level, void *unused)
{
	if (skv_transactions_watched && phase == RESOURCE_RELEASE_AFTER_LOCKS)
		skv_nodes_release_pins();
}

void
skv_hook_transactions(void)
{
	RegisterXactCallback(on_transaction, NULL);
	RegisterSubXactCallback(on_subtransaction, NULL);
	RegisterResourceReleaseCallback(on_release, NULL);
}
