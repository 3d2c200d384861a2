/*
 * checks.c
 *		Finding the volatile constraints of a table.
 *
 * A volatile function sees the rows that its own statement has inserted so far.
 * So a table with such a constraint can have no row stored early or late.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/execnodes.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/typcache.h"

#include "table/checks.h"

static bool type_is_checked(Oid type);

static bool
domain_is_checked(Oid type)
{
	/* The memory context keeps a pointer to this. */
	DomainConstraintRef *domain = palloc(sizeof(DomainConstraintRef));
	ListCell *cell;

	InitDomainConstraintRef(type, domain, CurrentMemoryContext, false);
	foreach (cell, domain->constraints)
		if (contain_volatile_functions(
				(Node *) ((DomainConstraintState *) lfirst(cell))->check_expr))
			return true;
	return type_is_checked(getBaseType(type));
}

static bool
columns_are_checked(TupleDesc columns)
{
	for (int i = 0; i < columns->natts; i++)
		if (!TupleDescAttr(columns, i)->attisdropped &&
			type_is_checked(TupleDescAttr(columns, i)->atttypid))
			return true;
	return false;
}

static bool
type_is_checked(Oid type)
{
	check_stack_depth();
	if (type < FirstNormalObjectId)
		return false;
	switch (get_typtype(type))
	{
		case TYPTYPE_DOMAIN:
			return domain_is_checked(type);
		case TYPTYPE_COMPOSITE:
			return columns_are_checked(lookup_rowtype_tupdesc_copy(type, -1));
		case TYPTYPE_RANGE:
			return type_is_checked(get_range_subtype(type));
		case TYPTYPE_MULTIRANGE:
			return type_is_checked(get_multirange_range(type));
		default:
			return type_is_checked(get_element_type(type));
	}
}

bool
skv_has_volatile_check(Relation table)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "securekv checks", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	TupleDesc columns = CreateTupleDescCopyConstr(RelationGetDescr(table));
	bool found = columns_are_checked(columns);

	for (int i = 0; !found && columns->constr != NULL && i < columns->constr->num_check; i++)
		found = contain_volatile_functions(stringToNode(columns->constr->check[i].ccbin));
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return found;
}
