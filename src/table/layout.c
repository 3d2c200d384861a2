/*
 * layout.c
 *		Making and copying layouts.
 */
#include "postgres.h"

#include "nodes/bitmapset.h"
#include "utils/rel.h"

#include "table/layout.h"

static uint64 last_serial = 0;

void
skv_row_damaged(void)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED), errmsg("a securekv row is malformed"),
					errhint("securekv_verify() lists the damage.")));
}

void
skv_row_died(Relation table)
{
	ereport(ERROR,
			(errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
			 errmsg("a row of \"%s\" died while it was being read", RelationGetRelationName(table)),
			 errhint("Run the statement again.")));
}

static void
point_to_fields(SkvLayout *layout)
{
	layout->fields = (int16 *) &layout->keys[layout->nkeys];
}

SkvLayout *
skv_layout_make(const SkvPackKey *key, int ncolumns)
{
	size_t size =
		offsetof(SkvLayout, keys) + key->ncolumns * sizeof(SkvKeyPart) + ncolumns * sizeof(int16);
	SkvLayout *layout = palloc0(size);
	int16 next = (int16) (key->ncolumns + SKV_EXTRA_FIELDS);

	layout->size = size;
	layout->serial = ++last_serial;
	layout->nkeys = key->ncolumns;
	layout->ncolumns = ncolumns;
	point_to_fields(layout);

	for (int i = 0; i < ncolumns; i++)
		layout->fields[i] = SKV_UNREAD;
	for (int16 i = 0; i < key->ncolumns; i++)
	{
		const SkvKeyColumn *column = &key->columns[i];
		FmgrInfo function;

		if (column->attnum < 1 || column->attnum > ncolumns)
			skv_row_damaged();
		layout->fields[column->attnum - 1] = i;
		layout->keys[i].column = *column;
		if (column->order == SKV_ORDER_BUILTIN)
		{
			fmgr_info(column->function, &function);
			layout->keys[i].function = function.fn_addr;
		}
	}
	for (int i = 0; i < ncolumns; i++)
		if (layout->fields[i] == SKV_UNREAD)
			layout->fields[i] = next++;
	return layout;
}

SkvLayout *
skv_layout_copy(const SkvLayout *layout, MemoryContext context)
{
	SkvLayout *copy = memcpy(MemoryContextAlloc(context, layout->size), layout, layout->size);

	point_to_fields(copy);
	return copy;
}

void
skv_layout_restrict(SkvLayout *layout, const Bitmapset *columns)
{
	for (int i = 0; i < layout->ncolumns; i++)
		if (!bms_is_member(i + 1, columns))
			layout->fields[i] = SKV_UNREAD;
	layout->serial = ++last_serial;
}
