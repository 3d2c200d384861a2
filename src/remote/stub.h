/*
 * stub.h
 *		Stubs: entries of a local tree that say where a remote pack lies, and hold its only key.
 */
#ifndef SKV_REMOTE_STUB_H
#define SKV_REMOTE_STUB_H

#include "compat.h"
#include "crypto/aead.h"
#include "pack/pack.h"
#include "remote/names.h"

/* An entry's first fields are its tree's business.  The stub's own come from here on. */
#define SKV_STUB_FIRST_FIELD 5
#define SKV_STUB_FIELDS (SKV_STUB_FIRST_FIELD + 4)

#define SKV_EXTENT_VERSION 1

/* An object is closed at the first chance past the one size, and never passes the other. */
#define SKV_OBJECT_GOAL ((uint32) 4 * 1024 * 1024)
#define SKV_OBJECT_LIMIT (3 * SKV_OBJECT_GOAL)

typedef struct SkvExtent
{
	uint16 version;
	uint16 continued; /* the run has a next object */
	uint32 offset;
	uint32 length;
	uint32 object_size;

	/* The packs around it that belong to the same row. */
	uint32 span_offset;
	uint32 span_length;
} SkvExtent;

StaticAssertDecl(sizeof(SkvExtent) == 24, "stored size");

/* Its key stays where the stub was read from, so it lasts no longer than that entry. */
typedef struct SkvStub
{
	char store[NAMEDATALEN];
	SkvObjectName object;
	SkvExtent extent;
	const SkvKey *key;
} SkvStub;

static inline bool
skv_is_stub(SkvRef entry)
{
	return skv_ref_field(entry, SKV_STUB_FIRST_FIELD).data != NULL;
}

/* Reads and checks the stub in an entry. */
extern SkvStub skv_stub_of(SkvRef entry);

/* Points the stub's own fields, of SKV_STUB_FIELDS, at it. */
extern void skv_stub_fields(const SkvStub *stub, SkvField *fields);

/* Seals a pack, which has been padded, for the stub's place. */
extern void skv_stub_seal(const SkvStub *stub, SkvBytes plain, uint8 *sealed);

/* Opens the extent.length bytes of its pack; NULL if they are not authentic. */
extern SkvPack *skv_stub_open(const SkvStub *stub, const uint8 *sealed, MemoryContext context);

/* Raises the error for bytes that are not the stub's pack. */
extern void skv_stub_mismatch(const SkvStub *stub) pg_attribute_noreturn();

#endif
