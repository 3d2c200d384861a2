/*
 * layout.c
 *		What an index's operator classes make of each column.
 *
 * A class is sealed only if the index can then narrow its searches.  GIN's and
 * hash's all can, through their own functions.  BRIN's and GiST's functions sum
 * up sets of values, which is of no use here, so those classes are recognised by
 * their operators.
 */
#include "postgres.h"

#include "access/gin.h"
#include "access/hash.h"
#include "access/htup_details.h"
#include "access/stratnum.h"
#include "access/transam.h"
#include "catalog/dependency.h"
#include "catalog/pg_am.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/pg_locale.h"
#include "utils/rel.h"
#include "utils/syscache.h"
#include "utils/typcache.h"

#include "compat.h"
#include "index/methods.h"
#include "index/trust.h"
#include "search/layout.h"

/* btree_gist adds <> to btree's five. */
#define LAST_VALUE_STRATEGY (BTMaxStrategyNumber + 1)

static Oid
support_of(const SkvPart *part, int16 number)
{
	return get_opfamily_proc(part->family, part->type, part->type, number);
}

static bool
orders_integers(const SkvPart *part)
{
	switch (part->compare)
	{
		case F_BTINT2CMP:
			return part->shape.len == sizeof(int16);
		case F_BTINT4CMP:
		case F_DATE_CMP:
			return part->shape.len == sizeof(int32);
		case F_BTINT8CMP:
		case F_CASH_CMP:
		case F_TIME_CMP:
		case F_TIMESTAMP_CMP:
		case F_TIMESTAMPTZ_CMP:
			return part->shape.len == sizeof(int64);
		default:
			return false;
	}
}

/* Words that are only ever matched whole may be in any order, so long as equality holds. */
static bool
orders_bytes(const SkvPart *part)
{
	if (part->compare != F_BTTEXTCMP)
		return part->compare == F_GIN_CMP_TSLEXEME || part->compare == F_GIN_COMPARE_JSONB ||
			   part->compare == F_BYTEACMP;
	if (part->kind == SKV_PART_WORDS && !OidIsValid(support_of(part, GIN_COMPARE_PARTIAL_PROC)))
		return get_collation_isdeterministic(part->collation);
	return skv_collation_is_c(part->collation);
}

static void
set_keys(SkvPart *part, Oid key_type, Oid compare)
{
	get_typlenbyval(key_type, &part->shape.len, &part->shape.byval);
	part->key_type = key_type;
	part->compare = compare;
	if (part->shape.byval && orders_integers(part))
		part->order = SKV_KEYS_FIXED;
	else if (part->shape.len == -1 && orders_bytes(part))
		part->order = SKV_KEYS_BYTES;
	else
		part->order = SKV_KEYS_FUNCTION;
}

static void
make_words(SkvPart *part, Oid key_type)
{
	Oid compare = support_of(part, GIN_COMPARE_PROC);

	part->kind = SKV_PART_WORDS;
	set_keys(part, key_type,
			 OidIsValid(compare) ? compare
								 : lookup_type_cache(key_type, TYPECACHE_CMP_PROC)->cmp_proc);
}

/* Whether a family searches by nothing but the comparisons of the type's usual order. */
static bool
has_only_comparisons(const SkvPart *part, const TypeCacheEntry *type)
{
	CatCList *members = SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(part->family));
	bool only = OidIsValid(type->cmp_proc);

	for (int i = 0; i < members->n_members; i++)
	{
		Form_pg_amop member = (Form_pg_amop) GETSTRUCT(&members->members[i]->tuple);

		if (member->amoppurpose != AMOP_SEARCH || member->amoplefttype != part->type)
			continue;
		if (member->amopstrategy == LAST_VALUE_STRATEGY)
			only &= get_negator(member->amopopr) == type->eq_opr;
		else
			only &=
				get_op_opfamily_strategy(member->amopopr, type->btree_opf) == member->amopstrategy;
	}
	ReleaseSysCacheList(members);
	return only && OidIsValid(get_opfamily_member(part->family, part->type, part->type,
												  BTLessStrategyNumber));
}

static bool
try_value(SkvPart *part)
{
	TypeCacheEntry *type =
		lookup_type_cache(part->type, TYPECACHE_BTREE_OPFAMILY | TYPECACHE_EQ_OPR |
										  TYPECACHE_CMP_PROC | TYPECACHE_HASH_PROC);

	if (!has_only_comparisons(part, type))
		return false;
	part->kind = SKV_PART_VALUE;
	part->hash = type->hash_proc;
	set_keys(part, part->type, type->cmp_proc);
	return true;
}

static bool
share_an_operator(Oid family, Oid other)
{
	CatCList *members = SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(family));
	bool shared = false;

	for (int i = 0; i < members->n_members && !shared; i++)
		shared =
			op_in_opfamily(((Form_pg_amop) GETSTRUCT(&members->members[i]->tuple))->amopopr, other);
	ReleaseSysCacheList(members);
	return shared;
}

/* Only a class that came with the other will stay with it, through a dump too. */
static bool
came_together(Oid class, Oid other)
{
	Oid extension;

	if (class < FirstNormalObjectId || other < FirstNormalObjectId)
		return class < FirstNormalObjectId && other < FirstNormalObjectId;
	extension = getExtensionOfObject(OperatorClassRelationId, class);
	return OidIsValid(extension) &&
		   extension == getExtensionOfObject(OperatorClassRelationId, other);
}

/* Looks for a GIN class that can stand in for a GiST one.  The list is in order of names. */
static void
try_words(SkvPart *part, Oid class)
{
	CatCList *classes = SearchSysCacheList1(CLAAMNAMENSP, ObjectIdGetDatum(GIN_AM_OID));

	for (int i = 0; i < classes->n_members && part->kind == SKV_PART_NONE; i++)
	{
		Form_pg_opclass gin = (Form_pg_opclass) GETSTRUCT(&classes->members[i]->tuple);
		Oid key_type = OidIsValid(gin->opckeytype) ? gin->opckeytype : gin->opcintype;

		if (gin->opcintype != part->type || IsPolymorphicType(key_type) ||
			!came_together(class, gin->oid) || !share_an_operator(part->family, gin->opcfamily))
			continue;
		part->family = gin->opcfamily;
		make_words(part, key_type);
	}
	ReleaseSysCacheList(classes);
}

static void
describe_gist(SkvPart *part, Relation index, int column)
{
	if (part->family < FirstNormalObjectId &&
		(part->type == ANYRANGEOID || part->type == ANYMULTIRANGEOID))
		part->kind = SKV_PART_SPAN;
	else if (!try_value(part))
		try_words(part, get_index_column_opclass(RelationGetRelid(index), column + 1));
}

static void
describe(SkvPart *part, Oid stock, Relation index, int column)
{
	part->type = index->rd_opcintype[column];
	part->family = index->rd_opfamily[column];
	part->collation = OidIsValid(index->rd_indcollation[column]) ? index->rd_indcollation[column]
																 : DEFAULT_COLLATION_OID;
	if (stock == GIN_AM_OID)
		make_words(part, TupleDescAttr(RelationGetDescr(index), column)->atttypid);
	else if (stock == GIST_AM_OID)
		describe_gist(part, index, column);
	else if (stock == BRIN_AM_OID)
		(void) try_value(part);
	else if (stock == HASH_AM_OID)
	{
		part->kind = SKV_PART_HASH;
		part->hash = support_of(part, HASHSTANDARD_PROC);
		set_keys(part, INT4OID, F_BTINT4CMP);
	}
}

/* An exclusion constraint asks for equal values and an overlap, and neither alone narrows much. */
static void
choose_group(SkvSearchLayout *layout)
{
	bool any_value = false;

	layout->grouped = -1;
	for (int i = 0; i < layout->nparts; i++)
	{
		any_value |= layout->parts[i].kind == SKV_PART_VALUE && OidIsValid(layout->parts[i].hash);
		if (layout->parts[i].kind == SKV_PART_SPAN && layout->grouped < 0)
			layout->grouped = i;
	}
	if (!any_value)
		layout->grouped = -1;
}

static void
sign(SkvSearchLayout *layout)
{
	for (int i = 0; i < layout->nparts; i++)
	{
		const SkvPart *part = &layout->parts[i];
		uint8 facts[] = {part->kind, part->order, (uint8) part->shape.len,
						 layout->grouped >= 0 && OidIsValid(part->hash)};

		layout->signature = hash_bytes_extended(facts, sizeof(facts), layout->signature);
	}
}

SkvSearchLayout *
skv_search_layout(Relation index)
{
	int nparts = IndexRelationGetNumberOfKeyAttributes(index);
	SkvSearchLayout *layout = palloc0(offsetof(SkvSearchLayout, parts) + nparts * sizeof(SkvPart));

	layout->stock = skv_stock_method_oid(index->rd_rel->relam);
	layout->nparts = nparts;
	for (int i = 0; i < nparts; i++)
	{
		SkvPart *part = &layout->parts[i];

		describe(part, layout->stock, index, i);
		layout->has_words |= part->kind == SKV_PART_WORDS;
		layout->fallible |= part->order == SKV_KEYS_FUNCTION &&
							skv_comparison_may_fail(part->compare, part->key_type);
	}
	choose_group(layout);
	sign(layout);
	return layout;
}

int
skv_search_unfit_column(Relation index)
{
	SkvSearchLayout *layout = skv_search_layout(index);
	int unfit = 0;

	for (int i = layout->nparts - 1; i >= 0; i--)
		if (layout->parts[i].kind == SKV_PART_NONE)
			unfit = i + 1;
	pfree(layout);
	return unfit;
}
