/*
 * advance.h
 *		How far the store may advance (E7).  Advancing it is in keyring.h.
 */
#ifndef SKV_KEYRING_ADVANCE_H
#define SKV_KEYRING_ADVANCE_H

#include "keyring/table.h"

/* The newest complete generation that is outside the backup window, or 0 if none was read. */
extern uint64 skv_keyring_due_generation(const SkvKeyring *keyring);

#endif
