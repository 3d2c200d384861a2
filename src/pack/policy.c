/*
 * policy.c
 *		Rounding sizes to padding tiers.
 */
#include "postgres.h"

#include "pack/policy.h"

size_t
skv_padded_size(const SkvPadding *padding, size_t size, size_t limit)
{
	if (padding->ntiers == 0)
		return size;
	for (int i = 0; i < padding->ntiers && padding->tiers[i] <= limit; i++)
	{
		if (padding->tiers[i] >= size)
			return padding->tiers[i];
	}
	return Max(size, limit);
}

size_t
skv_padded_room(const SkvPadding *padding, size_t room)
{
	if (padding->ntiers == 0)
		return room;
	for (int i = padding->ntiers - 1; i >= 0; i--)
	{
		if (padding->tiers[i] <= room)
			return padding->tiers[i];
	}
	return 0;
}
