/*
 * birth.h
 *		Begins generations: the first, the next, and those with a fresh key.
 */
#ifndef SKV_KEYRING_BIRTH_H
#define SKV_KEYRING_BIRTH_H

/* For CREATE EXTENSION: makes the key or, if it cannot, warns and notes that there is none. */
extern void skv_keyring_create(void);

/* Makes the key if that was deferred, except on a standby. */
extern void skv_keyring_make_if_deferred(void);

/* Does that, and gives a clone a generation of its own if it has none. */
extern void skv_keyring_make_own(void);

#endif
