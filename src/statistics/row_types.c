/*
 * row_types.c
 *		The row types by which a type's values are read.
 *
 * A composite value does not say what its attributes are, and its type can change
 * under the same OID.  Notes are not rolled back, so one may hold values with an
 * attribute that never was, or that has since been added anew.  So an
 * attribute is known by the transaction that wrote its row of the catalog.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "lib/stringinfo.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "base/types.h"
#include "statistics/row_types.h"

/* Stored. */
typedef struct Attribute
{
	uint32 row_type;
	uint32 type; /* 0 if it is dropped */
	uint32 writer;
} Attribute;

StaticAssertDecl(sizeof(Attribute) == 12, "stored size");

SkvBytes
skv_describe_row_types(Oid type)
{
	StringInfoData out;
	ListCell *cell;

	initStringInfo(&out);
	foreach (cell, skv_types_within(type))
	{
		Oid relid = get_typ_typrelid(lfirst_oid(cell));
		HeapTuple row;

		for (int number = 1; OidIsValid(relid) &&
							 HeapTupleIsValid(row = SearchSysCache2(ATTNUM, ObjectIdGetDatum(relid),
																	Int16GetDatum(number)));
			 number++)
		{
			Attribute attribute = {lfirst_oid(cell), ((Form_pg_attribute) GETSTRUCT(row))->atttypid,
								   HeapTupleHeaderGetRawXmin(row->t_data)};

			ReleaseSysCache(row);
			appendBinaryStringInfo(&out, (char *) &attribute, sizeof(attribute));
		}
	}
	return skv_bytes(out.data, out.len);
}
