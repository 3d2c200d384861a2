/*
 * scrypt.c
 *		Keys from passphrases.
 *
 * The computation cannot be interrupted, hence the bound on its cost.
 */
#include "postgres.h"

#include <openssl/evp.h>

#include "crypto/failure.h"
#include "crypto/offer.h"
#include "crypto/scrypt.h"

/* The limit on N * r * p.  Memory is 128 * N * r bytes. */
#define MAX_LOG2_WORK 23
#define MAX_MEMORY (UINT64CONST(256) << MAX_LOG2_WORK)

bool
skv_scrypt_cost_is_valid(SkvScryptCost cost)
{
	if (cost.log2_n == 0 || cost.r == 0 || cost.p == 0)
		return false;
	if (cost.log2_n > MAX_LOG2_WORK || cost.log2_n >= 16 * cost.r)
		return false;
	return (UINT64CONST(1) << cost.log2_n) * cost.r * cost.p <= UINT64CONST(1) << MAX_LOG2_WORK;
}

void
skv_scrypt(SkvBytes passphrase, SkvBytes salt, SkvScryptCost cost, SkvKey *key)
{
	if (!skv_scrypt_cost_is_valid(cost))
		elog(ERROR, "invalid scrypt parameters");
	skv_crypto_require(SKV_SCRYPT);
	if (!EVP_PBE_scrypt((const char *) passphrase.data, passphrase.len, salt.data, salt.len,
						UINT64CONST(1) << cost.log2_n, cost.r, cost.p, MAX_MEMORY, key->bytes,
						SKV_KEY_SIZE))
		skv_crypto_fail("derive a key from the passphrase");
}
