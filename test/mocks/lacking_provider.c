/*
 * lacking_provider.c
 *		An OpenSSL provider that is the default one, less the algorithms that $SKV_LACKING names.
 */
#include <openssl/core_dispatch.h>
#include <openssl/crypto.h>
#include <openssl/provider.h>
#include <stdlib.h>
#include <string.h>

#define MAX_ALGORITHMS 256

static OSSL_PROVIDER *whole;

static int
is_lacking(const char *names)
{
	const char *lacking = getenv("SKV_LACKING");
	size_t first = strcspn(names, ":");

	while (lacking != NULL && *lacking != '\0')
	{
		size_t len = strcspn(lacking, " ");

		if (len == first && strncmp(lacking, names, len) == 0)
			return 1;
		lacking += len + (lacking[len] == ' ');
	}
	return 0;
}

static const OSSL_ALGORITHM *
query(void *context, int operation, int *uncacheable)
{
	static OSSL_ALGORITHM offered[OSSL_OP__HIGHEST + 1][MAX_ALGORITHMS + 1];
	const OSSL_ALGORITHM *next = OSSL_PROVIDER_query_operation(whole, operation, uncacheable);
	int count = 0;

	if (next == NULL || operation > OSSL_OP__HIGHEST)
		return NULL;
	for (; next->algorithm_names != NULL && count < MAX_ALGORITHMS; next++)
	{
		if (!is_lacking(next->algorithm_names))
			offered[operation][count++] = *next;
	}
	return offered[operation];
}

int
OSSL_provider_init(const OSSL_CORE_HANDLE *handle, const OSSL_DISPATCH *in,
				   const OSSL_DISPATCH **out, void **context)
{
	static const OSSL_DISPATCH functions[] = {
		{OSSL_FUNC_PROVIDER_QUERY_OPERATION, (void (*)(void)) query}, {0, NULL}};

	if (whole == NULL)
		whole = OSSL_PROVIDER_load(OSSL_LIB_CTX_new(), "default");
	*out = functions;
	*context = whole != NULL ? OSSL_PROVIDER_get0_provider_ctx(whole) : NULL;
	return whole != NULL;
}
