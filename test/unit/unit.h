/*
 * unit.h
 *		What a C test outside the server has: TAP output, seeded random numbers, caught errors.
 *
 * The shim beside it stands in for the server's memory contexts and error
 * reports.  Its definitions are weak, so a test may supply its own.
 */
#ifndef SKV_UNIT_H
#define SKV_UNIT_H

#include "compat.h"

#define UNIT_WEAK __attribute__((weak))

/* The last error raised. */
typedef struct UnitError
{
	int sqlstate;
	char message[512];
	char detail[512];
	char hint[512];
} UnitError;

extern UnitError unit_error;

/* Reports one test, and returns `passed`. */
extern bool unit_ok(bool passed, const char *name, ...) pg_attribute_printf(2, 3);

/* Prints the plan, and returns the program's exit status. */
extern int unit_done(void);

/* Ends the program, naming the place and the seed, unless the condition holds. */
#define unit_require(condition) ((condition) ? (void) 0 : unit_bail(#condition, __FILE__, __LINE__))
extern void unit_bail(const char *what, const char *file, int line) pg_attribute_noreturn();

/* Calls a function, and returns the SQLSTATE that it raised, or 0. */
extern int unit_catch(void (*function)(void *arg), void *arg);

/* The next number of the sequence that SKV_SEED, or else 1, selects. */
extern uint64 unit_random(void);

/* One of 0 .. bound - 1. */
extern uint32 unit_below(uint32 bound);

/* Fills memory from that sequence. */
extern void unit_fill(void *out, size_t len);

/* The bytes now allocated in all memory contexts, and the most since the last call. */
extern size_t unit_memory_used(void);
extern size_t unit_memory_peak(void);

#endif
