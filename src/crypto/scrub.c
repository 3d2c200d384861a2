/*
 * scrub.c
 *		Clearing what rows and keys leave behind, before the server writes it out as padding.
 *
 * Each change to the catalog logs invalidation messages, of which the server leaves up
 * to 7 bytes in 16 as they were: on its stack, or in the transaction's memory.  No hook
 * comes between that and WAL, so both must be clean before.  Statements that change no
 * catalog need nothing, and pay nothing.
 */
#include "postgres.h"

#include "access/xact.h"
#include "port/atomics.h"

#include "crypto/clean_heap.h"
#include "crypto/scrub.h"

/* Several times the depth at which a statement changes the catalog.  The server's limit on its
 * stack leaves 512 kB to spare. */
#define SCRUBBED_BYTES (64 * 1024)

bool skv_has_held_keys = false;
bool skv_changing_catalog = false;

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

/* The attribute leaves out the upper sixteen, which are those that the C library copies with. */
static CLEARS_REGISTERS __attribute__((target("avx512f"))) void
clear_widest_registers(void)
{
	__asm__ volatile(".irp n,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31\n"
					 "vpxord %zmm\\n, %zmm\\n, %zmm\\n\n"
					 ".endr");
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

void
skv_scrub(void)
{
	if (!skv_has_held_keys)
		return;
	if (IsTransactionState())
		skv_clean_this_transaction();
	skv_scrub_stack();
}
