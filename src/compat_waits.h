/*
 * compat_waits.h
 *		Wait events, which only newer servers let an extension name.
 */
#ifndef SKV_COMPAT_WAITS_H
#define SKV_COMPAT_WAITS_H

#include "utils/wait_event.h"

#if PG_VERSION_NUM >= 170000
#define skv_named_wait_event(name) WaitEventExtensionNew(name)
#else
#define skv_named_wait_event(name) PG_WAIT_EXTENSION
#endif

#endif
