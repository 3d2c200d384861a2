/*
 * signer.h
 *		The database's signing key, and the text form of its public key.
 */
#ifndef SKV_AUDIT_SIGNER_H
#define SKV_AUDIT_SIGNER_H

#include "base/health.h"
#include "crypto/sign.h"

/* Signs a record of the ledger.  Needs the database's key. */
extern void skv_signer_sign(SkvBytes record, uint8 signature[SKV_SIGNATURE_SIZE]);

/* The key that checks those signatures.  Needs the database's key too, so that it cannot be forged.
 */
extern void skv_signer_public_key(uint8 public_key[SKV_PUBLIC_KEY_SIZE]);

/* The row of securekv_health() for a server that cannot sign. */
extern void skv_check_signer(List **findings);

/* A public key as PEM, which the openssl command reads. */
extern char *skv_public_key_to_pem(const uint8 public_key[SKV_PUBLIC_KEY_SIZE]);

/* Reads that form, or raises an error. */
extern void skv_public_key_from_pem(const char *pem, uint8 public_key[SKV_PUBLIC_KEY_SIZE]);

#endif
