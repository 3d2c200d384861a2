/*
 * pkcs11_uri.h
 *		Which PKCS#11 URIs (RFC 7512) may name a store.
 */
#ifndef SKV_KEYSTORE_PKCS11_URI_H
#define SKV_KEYSTORE_PKCS11_URI_H

/* NULL, or a phrase on what is wrong with the text after "pkcs11:".  It quotes none of it. */
extern const char *skv_pkcs11_uri_fault(const char *argument);

/* Whether any text seems to have a URI with a PIN in it. */
extern bool skv_pkcs11_has_pin(const char *text);

#endif
