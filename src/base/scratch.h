/*
 * scratch.h
 *		A memory context for one step of a long loop.
 */
#ifndef SKV_BASE_SCRATCH_H
#define SKV_BASE_SCRATCH_H

#include "utils/memutils.h"

/* Switches to a new child of the current context, and returns the latter. */
static inline MemoryContext
skv_enter_scratch(void)
{
	return MemoryContextSwitchTo(
		AllocSetContextCreate(CurrentMemoryContext, "securekv scratch", ALLOCSET_DEFAULT_SIZES));
}

/* Switches back, and frees all that was allocated meanwhile. */
static inline void
skv_leave_scratch(MemoryContext caller)
{
	MemoryContextDelete(MemoryContextSwitchTo(caller));
}

#endif
