/*
 * statement.h
 *		The statement that calls a rekey: what it may have done, and its snapshots.
 */
#ifndef SKV_MAINTAIN_STATEMENT_H
#define SKV_MAINTAIN_STATEMENT_H

/* Refuses a standby, a transaction block, and a transaction that has written. */
extern void skv_statement_check(const char *function);

/* Says that all this transaction has written so far is a rekey's, so another may follow. */
extern void skv_statement_excuse_writes(void);

/* Lets go of the calling statement's snapshots if it has no use for them, and says so. */
extern bool skv_statement_drop_snapshots(void);

/* Gives it fresh ones in their place.  Not needed after an error. */
extern void skv_statement_renew_snapshots(void);

/*
 * Has this session's snapshots hold no horizon back, as VACUUM's do not, or
 * ends that.  Meanwhile it may read catalogs alone, and run no user's code.
 */
extern void skv_statement_hide_snapshots(bool hide);

#endif
