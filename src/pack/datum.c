/*
 * datum.c
 *		PostgreSQL's values as fields, and back.
 *
 * A value of fixed length is stored as it lies in memory.  A varlena is stored
 * without its header, and a cstring without its terminator.  As a key field,
 * either of those two is one of:
 *
 *	0, the bytes
 *	1, their length as a varint, the bytes compressed by pglz
 */
#include "postgres.h"

#include "access/tupmacs.h"
#include "common/pg_lzcompress.h"
#include "fmgr.h"
#include "nodes/pg_list.h"
#include "utils/memutils.h"

#include "compat.h"
#include "pack/datum.h"
#include "pack/format.h"

#define KEY_PLAIN 0
#define KEY_PGLZ 1

/* About where btree starts to compress, so that what fits there fits here. */
#define KEY_COMPRESSION_THRESHOLD 500

SkvField
skv_field_from_datum(const Datum *value, SkvShape shape)
{
	struct varlena *plain;

	if (shape.byval)
	{
#ifdef WORDS_BIGENDIAN
		return skv_bytes((const uint8 *) (value + 1) - shape.len, shape.len);
#else
		return skv_bytes(value, shape.len);
#endif
	}
	if (shape.len > 0)
		return skv_bytes(DatumGetPointer(*value), shape.len);
	if (shape.len == -2)
		return skv_bytes(DatumGetCString(*value), strlen(DatumGetCString(*value)));
	plain = PG_DETOAST_DATUM_PACKED(*value);
	return skv_bytes(VARDATA_ANY(plain), VARSIZE_ANY_EXHDR(plain));
}

SkvField
skv_key_field_from_datum(const Datum *value, SkvShape shape)
{
	SkvField plain = skv_field_from_datum(value, shape);
	uint8 *key;

	if (shape.len > 0)
		return plain;
	if (plain.len <= KEY_COMPRESSION_THRESHOLD)
		key = palloc(1 + plain.len);
	else
	{
		uint8 *body;
		int32 size;

		key =
			palloc_extended(1 + SKV_MAX_VARINT_SIZE + PGLZ_MAX_OUTPUT(plain.len), MCXT_ALLOC_HUGE);
		key[0] = KEY_PGLZ;
		body = skv_put_varint(key + 1, plain.len);
		size = pglz_compress((const char *) plain.data, (int32) plain.len, (char *) body,
							 PGLZ_strategy_default);
		if (size >= 0)
			return skv_bytes(key, body + size - key);
	}
	key[0] = KEY_PLAIN;
	memcpy(key + 1, plain.data, plain.len);
	return skv_bytes(key, 1 + plain.len);
}

static char *
take_space(SkvDatumSpace *space, size_t size)
{
	MemoryContext caller;
	char *start = space->next;

	if (start != NULL && MAXALIGN(size) <= (size_t) (space->end - start))
	{
		space->next += MAXALIGN(size);
		return start;
	}
	caller = MemoryContextSwitchTo(space->context);
	start = palloc(size);
	space->allocated = lappend(space->allocated, start);
	MemoryContextSwitchTo(caller);
	return start;
}

/* Each case copies a constant size, which compiles to one load. */
static inline Datum
fetch_by_value(SkvField field)
{
	union
	{
		Datum aligned;
		char bytes[sizeof(Datum)];
	} copy;

	switch (field.len)
	{
		case sizeof(char):
			return fetch_att(field.data, true, sizeof(char));
		case sizeof(int16):
			return fetch_att(memcpy(copy.bytes, field.data, sizeof(int16)), true, sizeof(int16));
		case sizeof(int32):
			return fetch_att(memcpy(copy.bytes, field.data, sizeof(int32)), true, sizeof(int32));
		default:
			Assert(field.len == sizeof(Datum));
			memcpy(copy.bytes, field.data, sizeof(Datum));
			return copy.aligned;
	}
}

Datum
skv_field_to_datum(SkvField field, SkvShape shape, SkvDatumSpace *space)
{
	char *value;

	if (unlikely(field.data == NULL || (shape.len > 0 && field.len != (size_t) shape.len)))
		skv_pack_damaged("A field does not have the length of its type.");
	if (shape.byval)
		return fetch_by_value(field);
	if (shape.len == -1)
	{
		value = take_space(space, VARHDRSZ + field.len);
		SET_VARSIZE(value, VARHDRSZ + field.len);
		memcpy(VARDATA(value), field.data, field.len);
		return PointerGetDatum(value);
	}
	value = take_space(space, field.len + (shape.len == -2));
	memcpy(value, field.data, field.len);
	if (shape.len == -2)
		value[field.len] = '\0';
	return PointerGetDatum(value);
}

SkvBytes
skv_key_field_bytes(SkvField field, SkvDatumSpace *space)
{
	SkvReader reader;
	int32 size;
	char *plain;

	if (unlikely(field.len == 0 || field.data[0] > KEY_PGLZ))
		skv_pack_damaged("A key field is of no known kind.");
	if (likely(field.data[0] == KEY_PLAIN))
		return skv_bytes(field.data + 1, field.len - 1);

	reader.next = field.data + 1;
	reader.end = field.data + field.len;
	size = (int32) skv_take_varint(&reader, MaxAllocSize - VARHDRSZ);
	plain = take_space(space, size);
	if (pglz_decompress((const char *) reader.next, (int32) (reader.end - reader.next), plain, size,
						true) != size)
		skv_pack_damaged("A key field does not decompress.");
	return skv_bytes(plain, size);
}

Datum
skv_key_field_to_datum(SkvField field, SkvShape shape, SkvDatumSpace *space)
{
	return skv_field_to_datum(shape.len > 0 ? field : skv_key_field_bytes(field, space), shape,
							  space);
}

void
skv_datum_space_release(SkvDatumSpace *space)
{
	if (space->allocated == NIL)
		return;
	list_free_deep(space->allocated);
	space->allocated = NIL;
}
