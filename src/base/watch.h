/*
 * watch.h
 *		Whether the floors need to hear how this session's transactions end.
 */
#ifndef SKV_BASE_WATCH_H
#define SKV_BASE_WATCH_H

extern bool skv_transactions_watched;

/* Call this before making any state that a callback in hooks/transaction.c must see to. */
static inline void
skv_watch_transactions(void)
{
	skv_transactions_watched = true;
}

#endif
