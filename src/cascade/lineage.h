/*
 * lineage.h
 *		A random number that changes whenever the server has gone through recovery.
 *
 * A crash can leave WAL on disk that is never replayed, and so can a backup that
 * is started on its own timeline.  That WAL may hold rows appended under a leaf's
 * present key, of which no mark knows.  So a file of another lineage is forked:
 * the next rekey replaces all its keys.
 */
#ifndef SKV_CASCADE_LINEAGE_H
#define SKV_CASCADE_LINEAGE_H

/* Starts a new one if the server is starting without having been shut down. */
extern void skv_lineage_renew_after_crash(void);

/* The current lineage; 0 if the cluster has never been recovered. */
extern uint64 skv_lineage(void);

/* Starts a new one.  Called at the end of recovery. */
extern void skv_lineage_renew(void);

#endif
