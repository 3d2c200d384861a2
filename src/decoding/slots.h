/*
 * slots.h
 *		The health check on logical slots.
 */
#ifndef SKV_DECODING_SLOTS_H
#define SKV_DECODING_SLOTS_H

#include "base/health.h"

/* Reports those that hold erasure back. */
extern void skv_check_slots(List **findings);

#endif
