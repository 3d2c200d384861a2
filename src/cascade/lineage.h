/*
 * lineage.h
 *		A random number that changes whenever the server has gone through recovery.
 *
 * A crash can leave the front of a WAL record on disk that is never replayed.
 * It may hold rows under new page keys, wrapped by key pages that no mark
 * points to.  So the first rekey of a file in a new lineage replaces the keys
 * of all its key pages.
 */
#ifndef SKV_CASCADE_LINEAGE_H
#define SKV_CASCADE_LINEAGE_H

/* The current lineage; 0 if the cluster has never been recovered. */
extern uint64 skv_lineage(void);

/* Starts a new one.  Called at the end of recovery. */
extern void skv_lineage_renew(void);

#endif
