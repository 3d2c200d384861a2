/*
 * failure.h
 *		Turning a failure inside OpenSSL into an error.  For this floor only.
 */
#ifndef SKV_CRYPTO_FAILURE_H
#define SKV_CRYPTO_FAILURE_H

#include "compat.h"

/* Raises an error that names the operation and gives OpenSSL's reason. */
extern void skv_crypto_fail(const char *operation) pg_attribute_noreturn();

#endif
