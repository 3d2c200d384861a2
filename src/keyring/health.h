/*
 * health.h
 *		The rows of securekv_health() that concern keys.
 */
#ifndef SKV_KEYRING_HEALTH_H
#define SKV_KEYRING_HEALTH_H

#include "base/health.h"

/* This database's key, and what is left over on this server. */
extern void skv_check_keys(List **findings);

#endif
