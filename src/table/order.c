/*
 * order.c
 *		Comparing pack keys.
 */
#include "postgres.h"

#include "catalog/pg_collation.h"

#include "table/order.h"
#include "tree/abbreviate.h"

#define ORDER_OF(a, b) (((a) > (b)) - ((a) < (b)))

/* Room for two small values, so that comparing allocates nothing. */
typedef union Scratch
{
	double aligned;
	char bytes[256];
} Scratch;

static inline int64
signed_number(SkvField field)
{
	int32 medium;
	int16 small;

	switch (field.len)
	{
		case sizeof(int32):
			memcpy(&medium, field.data, sizeof(medium));
			return medium;
		case sizeof(int16):
			memcpy(&small, field.data, sizeof(small));
			return small;
		default:
			return (int64) skv_field_number(field);
	}
}

static int
compare_bytes(SkvBytes a, SkvBytes b)
{
	int order = memcmp(a.data, b.data, Min(a.len, b.len));

	return order != 0 ? order : ORDER_OF(a.len, b.len);
}

static SkvBytes
without_trailing_spaces(SkvBytes text)
{
	while (text.len > 0 && text.data[text.len - 1] == ' ')
		text.len--;
	return text;
}

static int
compare_values(const SkvKeyPart *part, SkvField a, SkvField b)
{
	Scratch scratch;
	SkvDatumSpace space = {scratch.bytes, scratch.bytes + sizeof(scratch), CurrentMemoryContext,
						   NIL};
	int order;

	if (part->column.order == SKV_ORDER_BUILTIN)
	{
		Datum left = skv_key_field_to_datum(a, skv_key_shape(part), &space);
		Datum right = skv_key_field_to_datum(b, skv_key_shape(part), &space);

		order =
			DatumGetInt32(DirectFunctionCall2Coll(part->function, C_COLLATION_OID, left, right));
	}
	else
	{
		if (part->column.len < 0)
		{
			a = skv_key_field_bytes(a, &space);
			b = skv_key_field_bytes(b, &space);
		}
		if (part->column.order == SKV_ORDER_BPCHAR)
			order = compare_bytes(without_trailing_spaces(a), without_trailing_spaces(b));
		else
			order = compare_bytes(a, b);
	}
	if (space.allocated != NIL)
		skv_datum_space_release(&space);
	return order;
}

static inline int
compare_part(const SkvKeyPart *part, SkvField a, SkvField b)
{
	if (unlikely(a.data == NULL || b.data == NULL))
		return (a.data == NULL) - (b.data == NULL);
	if (part->column.order == SKV_ORDER_INTEGER)
	{
		int64 left = signed_number(a);
		int64 right = signed_number(b);

		return ORDER_OF(left, right);
	}
	return compare_values(part, a, b);
}

int
skv_compare_key_part(const SkvKeyPart *part, SkvField a, SkvField b)
{
	return compare_part(part, a, b);
}

int
skv_compare_numbers(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	for (int i = 0; i < nfields; i++)
	{
		uint64 left = skv_field_number(a[i]);
		uint64 right = skv_field_number(b[i]);

		if (left != right)
			return ORDER_OF(left, right);
	}
	return 0;
}

int
skv_compare_rows(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	const SkvLayout *layout = arg;
	int ncolumns = Min(nfields, layout->nkeys);

	for (int i = 0; i < ncolumns; i++)
	{
		int order = compare_part(&layout->keys[i], a[i], b[i]);

		if (order != 0)
			return order;
	}
	return skv_compare_numbers(NULL, a + ncolumns, b + ncolumns, nfields - ncolumns);
}

uint64
skv_abbreviate_number(void *arg, const SkvField *key)
{
	return skv_field_number(key[0]);
}

static uint64
abbreviate_row(void *arg, const SkvField *key)
{
	const SkvKeyColumn *column = &((const SkvLayout *) arg)->keys[0].column;

	if (key[0].data == NULL)
		return PG_UINT64_MAX;
	if (column->order == SKV_ORDER_INTEGER)
		return skv_abbreviate_integer(signed_number(key[0]));
	if (column->len >= 0)
		return skv_abbreviate_bytes(key[0]);
	return skv_abbreviate_key_field(
		key[0], column->order == SKV_ORDER_BPCHAR ? without_trailing_spaces : NULL);
}

SkvAbbreviate
skv_row_abbreviation(const SkvLayout *layout)
{
	if (layout->nkeys == 0)
		return skv_abbreviate_number;
	return layout->keys[0].column.order == SKV_ORDER_BUILTIN ? NULL : abbreviate_row;
}
