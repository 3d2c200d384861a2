/*
 * proof_check.h
 *		Checking a row's proof, with no table and no secret.
 */
#ifndef SKV_AUDIT_PROOF_CHECK_H
#define SKV_AUDIT_PROOF_CHECK_H

#include "nodes/pg_list.h"
#include "utils/jsonb.h"

#include "crypto/sign.h"

/* NULL if the proof holds under this key, or else a sentence on why it does not. */
extern const char *skv_proof_fault(Jsonb *proof, const uint8 public_key[SKV_PUBLIC_KEY_SIZE]);

/* The names of the columns in an authentic record of a checkpoint. */
extern List *skv_checkpoint_columns(const char *record);

#endif
