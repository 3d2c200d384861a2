/*
 * types.c
 *		The types that a type is made of.
 */
#include "postgres.h"

#include "access/transam.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "base/types.h"

static List *
add_type(List *types, Oid type)
{
	TupleDesc row;

	check_stack_depth();
	if (type < FirstNormalObjectId || list_member_oid(types, type))
		return types;
	types = lappend_oid(types, type);
	switch (get_typtype(type))
	{
		case TYPTYPE_DOMAIN:
			return add_type(types, getBaseType(type));
		case TYPTYPE_RANGE:
			return add_type(types, get_range_subtype(type));
		case TYPTYPE_MULTIRANGE:
			return add_type(types, get_multirange_range(type));
		case TYPTYPE_COMPOSITE:
			row = lookup_rowtype_tupdesc_copy(type, -1);
			for (int i = 0; i < row->natts; i++)
				types = add_type(types, TupleDescAttr(row, i)->atttypid);
			return types;
		default:
			return add_type(types, get_element_type(type));
	}
}

List *
skv_types_within(Oid type)
{
	return add_type(NIL, type);
}
