/*
 * advance.c
 *		Advances the store as far as it may go, and says what holds it back.
 *
 * No lock is held while waiting.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "base/fault.h"
#include "keyring/advance.h"
#include "keyring/decoders.h"
#include "keyring/durable.h"
#include "keyring/fetch.h"
#include "keyring/images.h"
#include "keyring/settle.h"

#define POLL_MS 10

uint64
skv_keyring_due_generation(const SkvKeyring *keyring)
{
	for (uint64 generation = keyring->complete; generation >= keyring->first; generation--)
	{
		const SkvFact *fact = skv_keyring_completion(keyring, generation);

		if (generation == 1 || (fact != NULL && skv_fact_why_recent(fact) == NULL))
			return generation;
	}
	return 0;
}

/* NULL if nothing needs the generations before a complete one, or words for what does. */
static char *
why_kept(SkvKeyring *keyring, const SkvFact *completion)
{
	char *why = skv_fact_why_unsafe(completion);

	return why != NULL ? why : skv_images_keeper(keyring, completion->generation);
}

/*
 * The newest generation up to `due` that is safe; `blocker` says what holds back `due` itself.
 * After an import the store may open more than is held.  No key between the two can be
 * derived, so the older entries stay until the held one is enough.
 */
static uint64
safe_generation(const SkvKeyWork *work, uint64 stored, uint64 due, char **blocker)
{
	uint64 held = work->held->keys[0].generation;

	for (uint64 generation = due; generation >= Max(held, 2); generation--)
	{
		const SkvFact *fact = skv_keyring_completion(work->keyring, generation);
		char *why = fact ? why_kept(work->keyring, fact) : NULL;

		if (fact != NULL && why == NULL)
			return generation;
		if (*blocker == NULL && generation > Min(held, stored))
			*blocker = why;
	}
	return 0;
}

/* NULL if no entry of this database may open a generation before the newest complete one. */
static char *
why_behind(SkvKeyWork *work, uint64 due)
{
	const SkvKeyring *keyring = work->keyring;
	uint64 oldest = skv_work_reach(work).store;
	char *window = NULL;
	ListCell *cell;

	foreach (cell, work->entries)
	{
		const SkvEntry *entry = lfirst(cell);

		if (entry->database == MyDatabaseId && entry->fault != NULL && !entry->blank)
			return psprintf("key file \"%s\", which %s", entry->path, entry->fault);
	}
	if (oldest >= keyring->complete)
		return NULL;
	if (oldest >= due)
		window = skv_fact_why_recent(skv_keyring_completion(keyring, keyring->complete));
	return window ? window
				  : psprintf("the key store, which still opens generation %llu (%s)",
							 (unsigned long long) oldest,
							 work->problem.detail ? work->problem.detail
												  : "The WAL of the rekey is not safe yet.");
}

/* One attempt.  If `patient`, and time alone will help, it leaves the work held up. */
static char *
try_to_advance(SkvKeyWork *work, bool patient)
{
	char *blocker = NULL;
	char *failure;
	uint64 held;
	uint64 stored;
	uint64 due;
	uint64 safe;

	if (work->keyring != NULL && work->keyring->deferred)
		return NULL;
	if (!skv_work_load(work))
		return skv_work_problem_words(work);

	held = work->held->keys[0].generation;

	/* This reads the keyring as far back as the entries go, with its facts about their images. */
	stored = skv_work_list(work) ? skv_work_reach(work).store : 0;
	due = skv_keyring_due_generation(work->keyring);
	safe = safe_generation(work, stored != 0 ? stored : held, due, &blocker);
	work->held_up = blocker != NULL;
	if (work->held_up && patient)
		return blocker;

	skv_fault_point("before-store-advance");
	failure = skv_work_settle(work, (SkvSettle){.floor = safe});
	if (failure != NULL)
		return psprintf("the key store, which could not take the new key (%s)", failure);
	if (work->held->keys[0].generation != held)
		skv_images_recall_keys();
	return blocker ? blocker : why_behind(work, due);
}

char *
skv_keyring_advance_store(TimestampTz deadline)
{
	for (;;)
	{
		SkvKeyWork work;
		bool waiting = GetCurrentTimestamp() < deadline;
		char *blocker;

		skv_work_begin(&work);
		blocker = skv_work_end(&work, try_to_advance(&work, waiting));
		if (!waiting || !work.held_up)
			return blocker;
		if (blocker != NULL)
			pfree(blocker);

		(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, POLL_MS,
						 PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		CHECK_FOR_INTERRUPTS();
	}
}
