/*
 * settle.h
 *		Makes this database's entries hold exactly the keys that it should hold.
 *
 * The caller holds the store lock.  A function that returns char * gives NULL,
 * or sentences on what failed.
 */
#ifndef SKV_KEYRING_SETTLE_H
#define SKV_KEYRING_SETTLE_H

#include "keyring/inventory.h"

/* Where keys go. */
typedef struct SkvStoreChoice
{
	const char *formula;
	SkvLatch latch;
	uint64 series; /* of our entries in that store; 0 if there are none */
} SkvStoreChoice;

typedef struct SkvSettle
{
	uint64 floor;				  /* destroy the generations before this one, which must be safe */
	const SkvStoreChoice *choice; /* NULL to stay with the present store */
	bool every_store;			  /* fail unless each store of the formula takes its share */
	bool unrecorded;			  /* write nothing to the keyring, as within a query */
} SkvSettle;

/* The present store, by the newest entry that a holder of the key wrote; NULL if there is none. */
extern SkvStoreChoice *skv_work_present_store(SkvKeyWork *work, bool whoever_wrote_it);

/*
 * Stores work->held, advanced to the floor, and then destroys the entries that
 * this supersedes.  Fails only if the keys could not be stored: what is left of
 * old entries shows in work->entries, and why in work->problem.detail.
 */
extern char *skv_work_settle(SkvKeyWork *work, SkvSettle settle);

/*
 * NULL, or a sentence on why backups would look for an old entry's shares, and not find
 * its successors' (K5).  Leaves the work held up if a moment's wait may end that.
 */
extern char *skv_work_why_sought(SkvKeyWork *work, const SkvEntry *old, const List *successors);

/* Writes a tentative entry for the key of a generation whose fact is yet to be appended. */
extern char *skv_work_store_new_key(SkvKeyWork *work, const SkvStoreChoice *choice,
									const SkvFact *fact, const SkvKey *key, SkvEntry **entry);

#endif
