/*
 * entry.c
 *		Measuring and copying entries.
 */
#include "postgres.h"

#include "pack/entry.h"
#include "pack/format.h"

size_t
skv_entry_size(const SkvEntry *entry)
{
	size_t size = 1 + skv_varint_size(entry->nfields);

	for (int i = 0; i < entry->nfields; i++)
	{
		SkvField field = entry->fields[i];

		size += field.data ? skv_varint_size(field.len + 1) + field.len : 1;
	}
	return size;
}

SkvEntry
skv_entry_copy(const SkvEntry *entry)
{
	size_t size = sizeof(SkvField) * entry->nfields;
	SkvEntry copy = {.nfields = entry->nfields};
	uint8 *next;

	for (int i = 0; i < entry->nfields; i++)
		size += entry->fields[i].data ? entry->fields[i].len : 0;
	copy.fields = palloc(size);
	next = (uint8 *) (copy.fields + entry->nfields);
	for (int i = 0; i < entry->nfields; i++)
	{
		SkvField field = entry->fields[i];

		if (field.data == NULL)
			copy.fields[i] = skv_bytes(NULL, 0);
		else
		{
			copy.fields[i] = skv_bytes(memcpy(next, field.data, field.len), field.len);
			next += field.len;
		}
	}
	return copy;
}
