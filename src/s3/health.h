/*
 * health.h
 *		What securekv_health() says of object stores.
 */
#ifndef SKV_S3_HEALTH_H
#define SKV_S3_HEALTH_H

#include "base/health.h"

/* Checks that each store could be asked, and that its credentials are kept safe.  Asks none. */
extern void skv_check_object_stores(List **findings);

#endif
