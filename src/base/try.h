/*
 * try.h
 *		Running a step whose failure the caller can outlive.
 */
#ifndef SKV_BASE_TRY_H
#define SKV_BASE_TRY_H

/*
 * Runs a step in a subtransaction, which gives back the locks and pins that an
 * error leaves.  Returns NULL, or else the error, in the current memory context
 * and not logged.  A cancellation is raised again.  The step must close what it opens.
 */
extern ErrorData *skv_try(void (*step)(void *arg), void *arg);

#endif
