/*
 * parcel.h
 *		Keys on their way to another server, sealed to a key pair that is used once.
 */
#ifndef SKV_KEYSTORE_PARCEL_H
#define SKV_KEYSTORE_PARCEL_H

#include "keystore/export.h"

typedef struct SkvParcel
{
	SkvHeldKeys keys;
	SkvLatch latch; /* these two describe the sender's store */
	char formula[SKV_FORMULA_MAX_LENGTH + 1];
} SkvParcel;

/* Text that asks for a keyring's keys.  Only this session can open the reply. */
extern char *skv_parcel_request(const uint8 *keyring_id);

/* The reply to such text, which must be of this keyring. */
extern char *skv_parcel_seal(const uint8 *keyring_id, const char *request, const SkvParcel *parcel);

/* Opens the reply to this session's last request.  Even if that fails, nothing else will open. */
extern SkvParcel *skv_parcel_open(const uint8 *keyring_id, const char *reply);

#endif
