/*
 * key_callers.h
 *		The functions that take a passphrase, and whether this session may call one.
 */
#ifndef SKV_SQL_KEY_CALLERS_H
#define SKV_SQL_KEY_CALLERS_H

#define SKV_NAME_PREFIX "securekv_"

/* Their names, and then NULL. */
extern const char *const skv_passphrase_functions[];

/* Set at first, and whenever a function or a role changes. */
extern bool skv_callers_in_doubt;

/* Looks the answer up, inside a transaction that has not failed. */
extern void skv_callers_review(void);

/* The answer, for a message that is being logged.  It is true in all but clients' sessions. */
extern bool skv_may_give_passphrase(const ErrorData *report);

#endif
