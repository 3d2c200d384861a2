/*
 * memory.c
 *		Stands in for the server's memory contexts.
 *
 * Every chunk is a malloc of its own, so AddressSanitizer sees each overrun
 * and each use after a pfree or a reset.  New memory is filled with a pattern.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/memutils.h"

#include "unit.h"

typedef struct Context
{
	MemoryContextData header;
	dlist_head chunks;
} Context;

typedef struct Chunk
{
	dlist_node node;
	size_t size;
	MemoryContext context; /* last, where GetMemoryChunkContext() looks */
} Chunk;

static Context top = {.header.type = T_AllocSetContext, .chunks = DLIST_STATIC_INIT(top.chunks)};
static size_t used;
static size_t peak;

MemoryContext TopMemoryContext = &top.header;
MemoryContext CurrentMemoryContext = &top.header;
MemoryContext CacheMemoryContext = &top.header;

size_t
unit_memory_used(void)
{
	return used;
}

size_t
unit_memory_peak(void)
{
	size_t result = peak;

	peak = used;
	return result;
}

UNIT_WEAK void *
MemoryContextAllocExtended(MemoryContext context, Size size, int flags)
{
	Chunk *chunk;

	if (size > MaxAllocSize && !(flags & MCXT_ALLOC_HUGE))
		elog(ERROR, "invalid memory alloc request size %zu", size);
	chunk = malloc(sizeof(Chunk) + size);
	unit_require(chunk != NULL);
	chunk->size = size;
	chunk->context = context;
	dlist_push_head(&((Context *) context)->chunks, &chunk->node);
	context->mem_allocated += size;
	used += size;
	peak = Max(peak, used);
	return memset(chunk + 1, (flags & MCXT_ALLOC_ZERO) ? 0 : 0x7E, size);
}

UNIT_WEAK void
pfree(void *pointer)
{
	Chunk *chunk = (Chunk *) pointer - 1;

	dlist_delete(&chunk->node);
	chunk->context->mem_allocated -= chunk->size;
	used -= chunk->size;
	free(chunk);
}

UNIT_WEAK void *
repalloc_huge(void *pointer, Size size)
{
	Chunk *chunk = (Chunk *) pointer - 1;
	void *moved = MemoryContextAllocExtended(chunk->context, size, MCXT_ALLOC_HUGE);

	memcpy(moved, pointer, Min(size, chunk->size));
	pfree(pointer);
	return moved;
}

UNIT_WEAK void *
repalloc(void *pointer, Size size)
{
	unit_require(AllocSizeIsValid(size));
	return repalloc_huge(pointer, size);
}

UNIT_WEAK void *
MemoryContextAlloc(MemoryContext context, Size size)
{
	return MemoryContextAllocExtended(context, size, 0);
}

UNIT_WEAK void *
MemoryContextAllocZero(MemoryContext context, Size size)
{
	return MemoryContextAllocExtended(context, size, MCXT_ALLOC_ZERO);
}

UNIT_WEAK void *
MemoryContextAllocHuge(MemoryContext context, Size size)
{
	return MemoryContextAllocExtended(context, size, MCXT_ALLOC_HUGE);
}

UNIT_WEAK void *
palloc(Size size)
{
	return MemoryContextAlloc(CurrentMemoryContext, size);
}

UNIT_WEAK void *
palloc0(Size size)
{
	return MemoryContextAllocZero(CurrentMemoryContext, size);
}

UNIT_WEAK void *
palloc_extended(Size size, int flags)
{
	return MemoryContextAllocExtended(CurrentMemoryContext, size, flags);
}

/* Newer minor versions' palloc_array() and its kin call these. */
#ifdef palloc_array_extended
UNIT_WEAK void *
palloc_mul(Size s1, Size s2)
{
	return palloc(s1 * s2);
}

UNIT_WEAK void *
palloc0_mul(Size s1, Size s2)
{
	return palloc0(s1 * s2);
}

UNIT_WEAK void *
repalloc_mul(void *p, Size s1, Size s2)
{
	return repalloc(p, s1 * s2);
}
#endif

UNIT_WEAK char *
pnstrdup(const char *in, Size len)
{
	len = strnlen(in, len);
	return memcpy(palloc0(len + 1), in, len);
}

UNIT_WEAK char *
MemoryContextStrdup(MemoryContext context, const char *string)
{
	size_t size = strlen(string) + 1;

	return memcpy(MemoryContextAlloc(context, size), string, size);
}

UNIT_WEAK char *
pstrdup(const char *in)
{
	return MemoryContextStrdup(CurrentMemoryContext, in);
}

UNIT_WEAK Size
GetMemoryChunkSpace(void *pointer)
{
	return sizeof(Chunk) + ((Chunk *) pointer - 1)->size;
}

UNIT_WEAK Size
MemoryContextMemAllocated(MemoryContext context, bool recurse)
{
	Size total = context->mem_allocated;

	for (MemoryContext child = context->firstchild; recurse && child; child = child->nextchild)
		total += MemoryContextMemAllocated(child, true);
	return total;
}

UNIT_WEAK MemoryContext
MemoryContextGetParent(MemoryContext context)
{
	return context->parent;
}

UNIT_WEAK void
MemoryContextSetParent(MemoryContext context, MemoryContext new_parent)
{
	if (context->parent)
	{
		MemoryContext *link = &context->parent->firstchild;

		while (*link != context)
			link = &(*link)->nextchild;
		*link = context->nextchild;
	}
	context->parent = new_parent;
	if (new_parent)
	{
		context->nextchild = new_parent->firstchild;
		new_parent->firstchild = context;
	}
}

UNIT_WEAK MemoryContext
AllocSetContextCreateInternal(MemoryContext parent, const char *name, Size minContextSize,
							  Size initBlockSize, Size maxBlockSize)
{
	Context *context = calloc(1, sizeof(Context));

	unit_require(context != NULL);
	context->header.type = T_AllocSetContext;
	context->header.name = name;
	dlist_init(&context->chunks);
	MemoryContextSetParent(&context->header, parent);
	return &context->header;
}

UNIT_WEAK void
MemoryContextRegisterResetCallback(MemoryContext context, MemoryContextCallback *cb)
{
	cb->next = context->reset_cbs;
	context->reset_cbs = cb;
}

UNIT_WEAK void
MemoryContextReset(MemoryContext context)
{
	dlist_mutable_iter chunk;

	for (MemoryContext child = context->firstchild, next; child; child = next)
	{
		next = child->nextchild;
		MemoryContextDelete(child);
	}
	while (context->reset_cbs)
	{
		MemoryContextCallback *callback = context->reset_cbs;

		context->reset_cbs = callback->next;
		callback->func(callback->arg);
	}
	dlist_foreach_modify (chunk, &((Context *) context)->chunks)
		pfree(dlist_container(Chunk, node, chunk.cur) + 1);
}

UNIT_WEAK void
MemoryContextDelete(MemoryContext context)
{
	unit_require(context != CurrentMemoryContext);
	MemoryContextReset(context);
	MemoryContextSetParent(context, NULL);
	free(context);
}
