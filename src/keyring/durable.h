/*
 * durable.h
 *		Whether a fact of the keyring is in every backup that must stay readable (E7, K5).
 */
#ifndef SKV_KEYRING_DURABLE_H
#define SKV_KEYRING_DURABLE_H

#include "keyring/table.h"

/* Whether the server is recovering to a target, and so may be sent back to try another. */
extern bool skv_recovery_is_tentative(void);

/* NULL once the fact is flushed, archived and on synchronous standbys, or words for the wait. */
extern char *skv_fact_why_unsafe(const SkvFact *fact);

/* NULL once securekv.backup_window has passed since the fact, or words for that. */
extern char *skv_fact_why_recent(const SkvFact *fact);

#endif
