/*
 * clean_heap.c
 *		Having the server allocate memory that holds nothing of its earlier uses.
 *
 * Invalidation messages are collected in an array in TopTransactionContext, and the
 * compiler may set only their fields there.  That context starts with the block of
 * whichever was deleted last, and no function clears a context's unused space.  So
 * another context takes its place for the rest of the transaction.
 */
#include "postgres.h"

#ifdef __GLIBC__
#include <malloc.h>
#endif

#include "utils/memutils.h"

#include "crypto/clean_heap.h"

#define CLEARED_AT_ONCE 256

static int users = 0;
static bool transaction_is_clean = false;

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
	if (users++ == 0)
		fill_heap_with(UINT8_MAX);
}

void
skv_end_clean_heap(void)
{
	if (--users == 0)
		fill_heap_with(0);
}

static void
delete_context(void *context)
{
	MemoryContextDelete(context);
}

/* The old one goes by the new one's last callback, so every callback of either finds both. */
static void
replace_transaction_context(MemoryContext successor)
{
	MemoryContextCallback *callback = MemoryContextAlloc(successor, sizeof(MemoryContextCallback));

	*callback = (MemoryContextCallback){.func = delete_context, .arg = TopTransactionContext};
	MemoryContextRegisterResetCallback(successor, callback);
	TopTransactionContext = successor;
}

static void
end_clean_transaction(void *unused)
{
	transaction_is_clean = false;
	skv_end_clean_heap();
}

/* A generation context never grows a block in place, which the C library would not clear. */
void
skv_clean_this_transaction(void)
{
	static MemoryContextCallback at_end = {.func = end_clean_transaction};

	if (transaction_is_clean)
		return;
	MemoryContextRegisterResetCallback(TopTransactionContext, &at_end);
	transaction_is_clean = true;
	skv_begin_clean_heap();
	replace_transaction_context(
		GenerationContextCreate(TopMemoryContext, "TopTransactionContext", ALLOCSET_DEFAULT_SIZES));
}

bool
skv_transaction_is_clean(void)
{
	return transaction_is_clean;
}

/* Newer servers keep the context for the next transaction.  Older ones recycle the last deleted. */
void
skv_clean_next_transaction(void)
{
	MemoryContext context =
		AllocSetContextCreate(TopMemoryContext, "TopTransactionContext", ALLOCSET_DEFAULT_SIZES);
	Size first_block = MemoryContextMemAllocated(context, false);

	while (MemoryContextMemAllocated(context, false) == first_block)
		(void) MemoryContextAllocZero(context, CLEARED_AT_ONCE);
	MemoryContextReset(context);
	replace_transaction_context(context);
}
