/*
 * objects.c
 *		Remote packs.
 *
 * Any file may be a version of an object, whatever it is called, so each stub is tried on each.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cipher.h"
#include "objects.h"
#include "pack.h"

#define NAME_FIELD 6
#define EXTENT_FIELD 7
#define KEY_FIELD 8
#define NAME_SIZE 76
#define EXTENT_SIZE 24

typedef struct Stub
{
	char name[NAME_SIZE];
	uint32_t offset; /* with the name, what the seal binds */
	uint32_t length;
	uint8_t key[KEY_SIZE];
} Stub;

size_t objects_opened;
size_t objects_malformed;

static List stubs;

void
objects_note_entry(const Bytes *fields, size_t count, size_t stride)
{
	Stub stub;

	if (count <= KEY_FIELD || fields[NAME_FIELD * stride].len != NAME_SIZE ||
		fields[EXTENT_FIELD * stride].len != EXTENT_SIZE ||
		fields[KEY_FIELD * stride].len != KEY_SIZE)
		return;
	memcpy(stub.name, fields[NAME_FIELD * stride].data, NAME_SIZE);
	stub.offset = (uint32_t) integer_at(fields[EXTENT_FIELD * stride].data + 4, 4);
	stub.length = (uint32_t) integer_at(fields[EXTENT_FIELD * stride].data + 8, 4);
	memcpy(stub.key, fields[KEY_FIELD * stride].data, KEY_SIZE);
	if (stub.length > NONCE_SIZE + TAG_SIZE &&
		is_new('s', (Bytes){(const uint8_t *) &stub, sizeof(stub)}))
		list_add(&stubs, duplicate(&stub, sizeof(stub)));
}

bool
objects_have_stubs(void)
{
	return stubs.count > 0;
}

static void
try_stub(const Stub *stub, Bytes sealed)
{
	size_t len = sealed.len - NONCE_SIZE - TAG_SIZE;
	char place[100 + NAME_SIZE];
	uint8_t *plain;
	uint8_t first;

	use_key(stub->key);
	decrypt(sealed.data, 1, &first);
	if (!pack_may_start_with(first))
		return;
	plain = allocate(len);
	if (unseal((Bytes){(const uint8_t *) stub, offsetof(Stub, length)}, sealed, plain))
	{
		(void) snprintf(place, sizeof(place), "remote\t%.*s\t%u\t-1\t-1", NAME_SIZE, stub->name,
						stub->offset);
		objects_opened++;
		objects_malformed += !pack_print(place, (Bytes){plain, len});
	}
	free(plain);
}

void
objects_try_file(Bytes file)
{
	for (size_t i = 0; i < stubs.count; i++)
	{
		const Stub *stub = stubs.items[i];

		if ((size_t) stub->offset + stub->length <= file.len)
			try_stub(stub, (Bytes){file.data + stub->offset, stub->length});
	}
}
