/*
 * pkcs11_pin.h
 *		A token's PIN file, and the memory that the token has refused it.  For a child process only.
 */
#ifndef SKV_KEYSTORE_PKCS11_PIN_H
#define SKV_KEYSTORE_PKCS11_PIN_H

#include "crypto/bytes.h"

#define SKV_PIN_SIZE 256

typedef struct SkvPin
{
	const char *path;
	uint8 bytes[SKV_PIN_SIZE + 1];
	size_t len;
	int64 stamp[3]; /* tells this state of the file from others, and nothing of the PIN */
} SkvPin;

/*
 * Reads the file that a pin-source names, or else writes a reason as skv_child_fail() does.
 * Other children that have the same file then wait until this one has ended.
 */
extern bool skv_pin_read(const char *source, SkvPin *pin);

/* Whether the token, known by any bytes, has refused the PIN since the file last changed. */
extern bool skv_pin_was_refused(const SkvPin *pin, SkvBytes token);

/* Whether a refusal could be remembered. */
extern bool skv_pin_can_note(void);

/* Remembers the token's answer. */
extern void skv_pin_note(const SkvPin *pin, SkvBytes token, bool refused);

#endif
