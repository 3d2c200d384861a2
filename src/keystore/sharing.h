/*
 * sharing.h
 *		Splits a key into one share for each leaf of a formula, and joins shares again.
 */
#ifndef SKV_KEYSTORE_SHARING_H
#define SKV_KEYSTORE_SHARING_H

#include "crypto/bytes.h"
#include "keystore/formula.h"

/* Fills shares[leaf] for each of the term's leaves, with fresh randomness. */
extern void skv_sharing_split(const SkvTerm *term, const SkvKey *key, SkvKey *shares);

/* Rebuilds the key from the shares that are present, for which the term must hold. */
extern void skv_sharing_join(const SkvTerm *term, const SkvKey *shares, SkvLeaves present,
							 SkvKey *key);

#endif
