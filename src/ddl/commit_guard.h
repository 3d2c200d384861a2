/*
 * commit_guard.h
 *		The check, before a commit, of what tools have done to the catalogs directly.
 */
#ifndef SKV_DDL_COMMIT_GUARD_H
#define SKV_DDL_COMMIT_GUARD_H

/*
 * Raises an error if this transaction has given a relation a file of another access method, or
 * has put a table that cannot be decoded in a replication set of pglogical.
 */
extern void skv_guard_commit(void);

#endif
