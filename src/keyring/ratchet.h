/*
 * ratchet.h
 *		The ratchet: what follows from a deletable key and the keyring's public facts.
 */
#ifndef SKV_KEYRING_RATCHET_H
#define SKV_KEYRING_RATCHET_H

#include "keyring/table.h"
#include "keystore/entry.h"
#include "keystore/export.h"

/* Turns a generation's key into that of the next, which `next` began. */
extern void skv_ratchet_step(SkvKey *key, const SkvFact *next);

/* Sets the check value of a new generation's fact, and seals the lasting secret in it. */
extern void skv_ratchet_describe(const SkvKey *key, const SkvKey *secret, SkvFact *fact);

/* Whether this is the key of the generation that the fact began. */
extern bool skv_ratchet_fits(const SkvKey *key, const SkvFact *fact);

/* The key that wraps the roots of that generation. */
extern void skv_ratchet_wrapping_key(const SkvKey *key, const SkvFact *fact, SkvKey *wrapping);

/* The lasting secret, from that generation's fact. */
extern void skv_ratchet_secret(const SkvKey *key, const SkvFact *fact, SkvKey *secret);

/* The held key from which a generation's follows, or NULL.  The keyring must reach all held keys.
 */
extern const SkvHeldKey *skv_ratchet_source(const SkvKeyring *keyring, const SkvHeldKeys *held,
											uint64 generation);

/* Derives a generation's key, and checks it; false if no held key leads to it. */
extern bool skv_ratchet_derive(const SkvKeyring *keyring, const SkvHeldKeys *held,
							   uint64 generation, SkvKey *key);

/* Moves the held keys forward, so that they open no generation before `floor`. */
extern void skv_ratchet_advance(const SkvKeyring *keyring, SkvHeldKeys *held, uint64 floor);

/* Adds a key that fits, unless a held key leads to it; drops those to which it leads. */
extern void skv_ratchet_hold(const SkvKeyring *keyring, SkvHeldKeys *held, const SkvHeldKey *key);

/* Whether an entry's key is that of a generation that was read, by its public check value. */
extern bool skv_keyring_fits(const SkvKeyring *keyring, const SkvEntry *entry);

/* Whether a live file may need a key of this ratchet. */
extern bool skv_keyring_needs(const SkvKeyring *keyring, uint64 ratchet);

/* Whether one of the entries fits and, if it can be read, leads to a generation. */
extern bool skv_keyring_leads(const SkvKeyring *keyring, const List *entries, uint64 generation);

#endif
