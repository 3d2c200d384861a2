/*
 * nap.h
 *		A pause between two looks at something that sets no latch.
 */
#ifndef SKV_BASE_NAP_H
#define SKV_BASE_NAP_H

#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/wait_event.h"

/* It may end early, and can be cancelled. */
static inline void
skv_nap(long milliseconds)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, milliseconds,
					 PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

#endif
