/*
 * base.c
 *		Bytes, growing lists, and a memory of what has been seen.
 */
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base.h"
#include "cipher.h"

void
fail(const char *what, const char *subject)
{
	(void) fprintf(stderr, "forensic: %s %s\n", what, subject);
	exit(2);
}

void *
allocate(size_t size)
{
	void *memory = calloc(1, size + 1);

	if (memory == NULL)
		fail("out of", "memory");
	return memory;
}

void *
duplicate(const void *data, size_t len)
{
	return memcpy(allocate(len), data, len);
}

void
list_add(List *list, void *item)
{
	if ((list->count & (list->count - 1)) == 0)
	{
		void **larger = realloc(list->items, (2 * list->count + 1) * sizeof(void *));

		if (larger == NULL)
			fail("out of", "memory");
		list->items = larger;
	}
	list->items[list->count++] = item;
}

typedef struct Sighting
{
	uint64_t tag;
	uint8_t digest[HASH_SIZE];
} Sighting;

static int
compare_sightings(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(Sighting));
}

bool
is_new(uint64_t tag, Bytes bytes)
{
	static void *seen = NULL;
	Sighting sighting = {.tag = tag};

	sha256(bytes, sighting.digest);
	if (tfind(&sighting, &seen, compare_sightings) != NULL)
		return false;
	if (tsearch(duplicate(&sighting, sizeof(sighting)), &seen, compare_sightings) == NULL)
		fail("out of", "memory");
	return true;
}

uint64_t
integer_at(const uint8_t *at, size_t size)
{
	union
	{
		uint8_t one;
		uint16_t two;
		uint32_t four;
		uint64_t eight;
	} value = {.eight = 0};

	memcpy(&value, at, size);
	if (size <= 2)
		return size == 1 ? value.one : value.two;
	return size == 4 ? value.four : value.eight;
}

Bytes
take(Reader *reader, size_t len)
{
	Bytes taken = {reader->left.data, len <= reader->left.len ? len : reader->left.len};

	reader->is_short |= taken.len < len;
	reader->left.data += taken.len;
	reader->left.len -= taken.len;
	return taken;
}

uint64_t
take_integer(Reader *reader, size_t size)
{
	Bytes bytes = take(reader, size);

	return bytes.len == size ? integer_at(bytes.data, size) : 0;
}

bool
is_zero(Bytes bytes)
{
	for (size_t i = 0; i < bytes.len; i++)
		if (bytes.data[i] != 0)
			return false;
	return true;
}
