/*
 * passphrase.h
 *		From a passphrase to the key pair of the passphrase store.
 */
#ifndef SKV_KEYSTORE_PASSPHRASE_H
#define SKV_KEYSTORE_PASSPHRASE_H

#include "keystore/entry_format.h"

/* Makes a latch with a fresh salt. */
extern void skv_latch_create(SkvBytes passphrase, SkvLatch *latch);

/* Derives the latch's private key; false if the passphrase is wrong. */
extern bool skv_latch_open(const SkvLatch *latch, SkvBytes passphrase, SkvKey *key);

#endif
