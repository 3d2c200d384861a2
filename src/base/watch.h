/*
 * watch.h
 *		Transaction callbacks that a session registers only once it needs them.
 *
 * The server calls each at every commit, which costs a short query on a heap table
 * about a thousandth of its time for each.
 */
#ifndef SKV_BASE_WATCH_H
#define SKV_BASE_WATCH_H

#include "access/xact.h"

typedef struct SkvWatch
{
	XactCallback on_transaction;
	SubXactCallback on_subtransaction; /* or NULL */
	bool registered;
} SkvWatch;

/* Call this before making any state that the callbacks must see to. */
static inline void
skv_watch_transactions(SkvWatch *watch)
{
	if (likely(watch->registered))
		return;
	if (watch->on_subtransaction != NULL)
		RegisterSubXactCallback(watch->on_subtransaction, NULL);
	RegisterXactCallback(watch->on_transaction, NULL);
	watch->registered = true;
}

#endif
