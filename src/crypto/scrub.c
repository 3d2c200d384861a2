/*
 * scrub.c
 *		Clearing what rows and keys leave behind, before the server writes it out as padding.
 *
 * Each change to the catalog logs invalidation messages, which the server builds on its
 * stack without setting 7 bytes in 16.  No hook comes between that and WAL, so the stack
 * must be clean before.  Statements that change no catalog need nothing, and pay nothing.
 */
#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "port/atomics.h"

#include "crypto/scrub.h"

/* Several times the depth at which a statement changes the catalog.  The server's limit on its
 * stack leaves 512 kB to spare. */
#define SCRUBBED_BYTES (64 * 1024)

bool skv_has_held_keys = false;
bool skv_changing_catalog = false;

static int clean_heap_users = 0;

/* A signal, or the dynamic linker, would save on the stack what was last copied through them. */
#if __has_attribute(zero_call_used_regs)
#define CLEARS_REGISTERS __attribute__((zero_call_used_regs("all")))
#else
#define CLEARS_REGISTERS
#endif

static CLEARS_REGISTERS void
clear_usual_registers(void)
{
	pg_compiler_barrier();
}

#ifdef __x86_64__
static CLEARS_REGISTERS __attribute__((target("avx"))) void
clear_wide_registers(void)
{
	pg_compiler_barrier();
}

static CLEARS_REGISTERS __attribute__((target("avx512f"))) void
clear_widest_registers(void)
{
	pg_compiler_barrier();
}
#endif

static void
clear_registers(void)
{
#ifdef __x86_64__
	if (__builtin_cpu_supports("avx512f"))
		skv_apart(clear_widest_registers)();
	else if (__builtin_cpu_supports("avx"))
		skv_apart(clear_wide_registers)();
	else
#endif
		skv_apart(clear_usual_registers)();
}

pg_noinline void
skv_scrub_stack(void)
{
	char below[SCRUBBED_BYTES];

	clear_registers();
	explicit_bzero(below, sizeof(below));
}

/* Freed memory is filled with this byte, and new memory with its complement. */
static void
fill_heap_with(int byte)
{
#ifdef M_PERTURB
	(void) mallopt(M_PERTURB, byte);
#endif
}

void
skv_begin_clean_heap(void)
{
	if (clean_heap_users++ == 0)
		fill_heap_with(UINT8_MAX);
}

void
skv_end_clean_heap(void)
{
	if (--clean_heap_users == 0)
		fill_heap_with(0);
}
