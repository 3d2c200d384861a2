/*
 * advance.h
 *		When the store may advance (E7), and how far it really has (E8).
 */
#ifndef SKV_KEYRING_ADVANCE_H
#define SKV_KEYRING_ADVANCE_H

#include "keyring/work.h"

/* Defines securekv.backup_window. */
extern void skv_keyring_advance_init(void);

/* Whether the backup window has passed since then. */
extern bool skv_backup_window_has_passed(TimestampTz since);

/* Whether the server is recovering to a target, and so may be sent back to try another. */
extern bool skv_recovery_is_tentative(void);

/* The newest complete generation that is outside the backup window, or 0 if none was read. */
extern uint64 skv_work_due_generation(const SkvKeyWork *work);

/* The oldest generation that this database's listed entries may still open, or 0. */
extern uint64 skv_work_store_generation(SkvKeyWork *work);

/* NULL, or words that name a listed entry that may keep an old key, and stays. */
extern char *skv_work_other_keeper(SkvKeyWork *work);

#endif
