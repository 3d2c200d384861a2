/*
 * proof.h
 *		Proving that a row was among those of a checkpoint.
 */
#ifndef SKV_AUDIT_PROOF_H
#define SKV_AUDIT_PROOF_H

#include "audit/checkpoint.h"

#define SKV_PROOF_FORMAT 1

/* The proof, as JSON, for the visible row at a TID.  Raises an error if its range has changed. */
extern char *skv_prove(SkvCheckpoint *checkpoint, ItemPointer tid);

#endif
