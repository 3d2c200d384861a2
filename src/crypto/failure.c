/*
 * failure.c
 *		Turning a failure inside OpenSSL into an error.
 *
 * OpenSSL's error queue is shared with the server's TLS code, which expects to
 * find it empty.
 */
#include "postgres.h"

#include <openssl/err.h>

#include "crypto/failure.h"

void
skv_crypto_fail(const char *operation)
{
	const char *reason = ERR_reason_error_string(ERR_peek_last_error());

	ERR_clear_error();
	ereport(ERROR, (errcode(ERRCODE_SYSTEM_ERROR), errmsg("OpenSSL could not %s", operation),
					errdetail("OpenSSL reports: %s.", reason ? reason : "no reason")));
	pg_unreachable();
}
