/*
 * memory.c
 *		The memory that lives as long as an opened pack.
 */
#include "postgres.h"

#include "pack/format.h"
#include "pack/pack.h"

void *
skv_pack_alloc(SkvPack *pack, size_t size)
{
	SkvPackMemory *memory = MemoryContextAlloc(pack->context, sizeof(SkvPackMemory) + size);

	memory->next = pack->memory;
	pack->memory = memory;
	return memory + 1;
}

void
skv_pack_free(SkvPack *pack)
{
	while (pack->memory)
	{
		SkvPackMemory *memory = pack->memory;

		pack->memory = memory->next;
		pfree(memory);
	}
	pfree(pack);
}
