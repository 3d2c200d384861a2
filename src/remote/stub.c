/*
 * stub.c
 *		The stored form of a stub, and the seal of a remote pack.
 *
 * Each pack has a random key that seals nothing else, so no other bytes open under it: not
 * another pack's, and not an earlier version's of the object.
 */
#include "postgres.h"

#include "remote/stub.h"

enum
{
	STORE_FIELD = SKV_STUB_FIRST_FIELD,
	OBJECT_FIELD,
	EXTENT_FIELD,
	KEY_FIELD
};

typedef struct Binding
{
	uint8 bytes[SKV_OBJECT_NAME_LENGTH + sizeof(uint32)];
} Binding;

static void
pg_attribute_noreturn() malformed(void)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED),
					errmsg("the stub of an offloaded pack is malformed, or of a later version"),
					errhint("securekv_verify() lists the damage.")));
}

static bool
is_sound(const SkvExtent *extent)
{
	uint64 end = (uint64) extent->offset + extent->length;
	uint64 span_end = (uint64) extent->span_offset + extent->span_length;

	return extent->version == SKV_EXTENT_VERSION && extent->length > SKV_SEAL_OVERHEAD &&
		   extent->span_offset <= extent->offset && end <= span_end &&
		   span_end <= extent->object_size && extent->object_size <= SKV_OBJECT_LIMIT;
}

SkvStub
skv_stub_of(SkvRef entry)
{
	SkvField store = skv_ref_field(entry, STORE_FIELD);
	SkvField object = skv_ref_field(entry, OBJECT_FIELD);
	SkvField extent = skv_ref_field(entry, EXTENT_FIELD);
	SkvField key = skv_ref_field(entry, KEY_FIELD);
	SkvStub stub = {.key = (const SkvKey *) key.data};

	if (store.len == 0 || store.len >= sizeof(stub.store) || object.len != SKV_OBJECT_NAME_LENGTH ||
		extent.len != sizeof(SkvExtent) || key.len != sizeof(SkvKey))
		malformed();
	memcpy(stub.store, store.data, store.len);
	memcpy(stub.object.text, object.data, object.len);
	memcpy(&stub.extent, extent.data, extent.len);
	if (!is_sound(&stub.extent))
		malformed();
	return stub;
}

void
skv_stub_fields(const SkvStub *stub, SkvField *fields)
{
	fields[STORE_FIELD] = skv_bytes(stub->store, strlen(stub->store));
	fields[OBJECT_FIELD] = skv_bytes(stub->object.text, SKV_OBJECT_NAME_LENGTH);
	fields[EXTENT_FIELD] = skv_bytes(&stub->extent, sizeof(SkvExtent));
	fields[KEY_FIELD] = skv_bytes(stub->key, sizeof(SkvKey));
}

static SkvBytes
bind_place(const SkvStub *stub, Binding *binding)
{
	memcpy(binding->bytes, stub->object.text, SKV_OBJECT_NAME_LENGTH);
	memcpy(binding->bytes + SKV_OBJECT_NAME_LENGTH, &stub->extent.offset, sizeof(uint32));
	return skv_bytes(binding->bytes, sizeof(binding->bytes));
}

void
skv_stub_seal(const SkvStub *stub, SkvBytes plain, uint8 *sealed)
{
	Binding binding;

	skv_seal(stub->key, bind_place(stub, &binding), plain, sealed);
}

SkvPack *
skv_stub_open(const SkvStub *stub, const uint8 *sealed, MemoryContext context)
{
	size_t len = stub->extent.length - SKV_SEAL_OVERHEAD;
	uint8 *plain = palloc(len);
	SkvPack *pack = NULL;
	Binding binding;

	if (skv_open(stub->key, bind_place(stub, &binding), skv_bytes(sealed, stub->extent.length),
				 plain))
		pack = skv_pack_open(context, skv_bytes(plain, len));
	pfree(plain);
	return pack;
}

void
skv_stub_mismatch(const SkvStub *stub)
{
	ereport(ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED),
			 errmsg("object store \"%s\" gave other data than was stored in it", stub->store),
			 errdetail("Object \"%s\" is altered or cut short in the %u bytes at offset %u.",
					   stub->object.text, stub->extent.length, stub->extent.offset),
			 errhint("Restore the object from a version or a copy of the bucket.")));
}
