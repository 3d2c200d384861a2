/*
 * pkcs11_token.h
 *		A session with the token that a URI names.  For a child process only.
 */
#ifndef SKV_KEYSTORE_PKCS11_TOKEN_H
#define SKV_KEYSTORE_PKCS11_TOKEN_H

#include <p11-kit-1/p11-kit/pkcs11.h>

typedef struct SkvToken
{
	CK_FUNCTION_LIST *module;
	CK_SESSION_HANDLE session;
} SkvToken;

/* Finds the token and logs in, or else writes a reason as skv_child_fail() does. */
extern bool skv_token_open(const char *uri, bool to_write, SkvToken *token);

/* Gives back what was taken, whether or not that succeeded. */
extern void skv_token_close(const SkvToken *token);

/* As skv_child_fail(), for an action and the module's answer to it. */
extern int skv_token_fail(const char *action, CK_RV code);

#endif
