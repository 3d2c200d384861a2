/*
 * entries.c
 *		An open index, and the entries of its tree: key columns, TID | INCLUDE columns.
 *
 * The TID is that of a HOT chain's root.  It makes every key distinct.
 * INCLUDE columns are stored as key fields too, so that they are compressed
 * where btree would compress them.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"

#include "index/entries.h"
#include "index/index.h"
#include "index/trust.h"

/* A lookup opens a whole pack for one short entry, so these are smaller than packs of rows. */
#define INDEX_PACK_SIZE 4096

/* With its header, bitmap and alignment, btree's tuple for such an entry is within its limit. */
#define SHORT_ENTRY_SIZE 2048

void (*skv_index_policy_hook)(Relation table, SkvPackPolicy *policy) = NULL;

static inline uint64
tid_number(SkvField field)
{
	if (unlikely(field.data == NULL || field.len != SKV_TID_SIZE))
		ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED), errmsg("index entry has no valid TID")));
	return skv_tid_number(field.data);
}

ItemPointerData
skv_index_field_tid(SkvField field)
{
	ItemPointerData tid;

	skv_tid_from_number(tid_number(field), &tid);
	return tid;
}

static int
compare_keys(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	const SkvIndex *index = arg;
	int ncolumns = Min(nfields, index->nkeycolumns);
	uint64 a_tid;
	uint64 b_tid;

	for (int i = 0; i < ncolumns; i++)
	{
		int order = skv_index_column_compare(&index->columns[i], a[i], b[i]);

		if (order != 0)
			return order;
	}
	if (nfields == ncolumns)
		return 0;
	a_tid = tid_number(a[ncolumns]);
	b_tid = tid_number(b[ncolumns]);
	return (a_tid > b_tid) - (a_tid < b_tid);
}

static uint64
abbreviate_key(void *arg, const SkvField *key)
{
	return skv_index_column_abbreviate(&((const SkvIndex *) arg)->columns[0], key[0]);
}

SkvIndex *
skv_index_open(Relation rel, Relation table)
{
	int ncolumns = IndexRelationGetNumberOfAttributes(rel);
	SkvIndex *index = palloc0(offsetof(SkvIndex, columns) + ncolumns * sizeof(SkvIndexColumn));
	SkvTree *tree = &index->tree;

	index->rel = rel;
	index->ncolumns = ncolumns;
	index->nkeycolumns = IndexRelationGetNumberOfKeyAttributes(rel);
	for (int i = 0; i < ncolumns; i++)
		skv_index_column_init(&index->columns[i], rel, i);
	skv_file_init(&index->file, rel);

	tree->file = &index->file;
	tree->nkeys = index->nkeycolumns + 1;
	tree->compare = compare_keys;
	tree->compare_arg = index;
	if (index->columns[0].by != SKV_BY_COLLATION && index->columns[0].by != SKV_BY_FUNCTION)
		tree->abbreviate = abbreviate_key;
	tree->integer_first = index->columns[0].by == SKV_BY_INTEGER && !index->columns[0].descending;
	tree->has_rivals = rel->rd_index->indisunique;
	tree->tiny_entries = true;
	tree->predicate_rel = rel;
	tree->policy.codec = SKV_CODEC_ZSTD;
	tree->policy.pack_size = INDEX_PACK_SIZE;
	if (table != NULL && skv_index_policy_hook != NULL)
		skv_index_policy_hook(table, &tree->policy);
	tree->policy.pack_size = Min(tree->policy.pack_size, INDEX_PACK_SIZE);
	tree->fallible = table != NULL && skv_index_order_may_fail(rel);
	tree->policy.append &= !tree->fallible;
	return index;
}

SkvTree *
skv_index_tree(Relation index, Relation table)
{
	return &skv_index_open(index, table)->tree;
}

static inline int
field_of_column(const SkvIndex *index, int column)
{
	return column < index->nkeycolumns ? column : column + 1;
}

void
skv_index_form(const SkvIndex *index, SkvIndexEntry *made, const Datum *values, const bool *isnull,
			   ItemPointer tid)
{
	for (int i = 0; i < index->ncolumns; i++)
		made->fields[field_of_column(index, i)] =
			isnull[i] ? skv_bytes(NULL, 0)
					  : skv_key_field_from_datum(&values[i], index->columns[i].shape);
	skv_tid_to_bytes(tid, made->tid);
	made->fields[index->nkeycolumns] = skv_bytes(made->tid, SKV_TID_SIZE);
	made->entry.fields = made->fields;
	made->entry.nfields = index->ncolumns + 1;
}

bool
skv_index_entry_is_short(const SkvEntry *entry)
{
	size_t size = 0;

	for (int i = 0; i < entry->nfields; i++)
		size += entry->fields[i].len;
	return size <= SHORT_ENTRY_SIZE;
}

/* Btree's limit applies too, so that the table can always go back to being a heap. */
static void
check_btree_limit(const SkvIndex *index, Relation table, const SkvEntry *entry, Datum *values,
				  bool *isnull)
{
	IndexTuple tuple = index_form_tuple(RelationGetDescr(index->rel), values, isnull);
	PGAlignedBlock leaf;

	tuple->t_tid = skv_index_field_tid(entry->fields[index->nkeycolumns]);
	_bt_pageinit(leaf.data, BLCKSZ);
	BTPageGetOpaque(leaf.data)->btpo_flags = BTP_LEAF;
	_bt_check_third_page(index->rel, table, true, leaf.data, tuple);
	pfree(tuple);
}

void
skv_index_check_size(const SkvIndex *index, Relation table, const SkvEntry *entry, Datum *values,
					 bool *isnull)
{
	SkvEntry key = {entry->fields, index->tree.nkeys};

	if (skv_index_entry_is_short(entry))
		return;
	check_btree_limit(index, table, entry, values, isnull);

	/* Btree took it, so its value came compressed by a better method than ours. */
	if (skv_entry_size(&key) > SKV_MAX_KEY_SIZE || skv_entry_size(entry) >= SKV_MAX_ENTRY_SIZE - 8)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("index row size %zu exceeds maximum %d for index \"%s\"",
							   skv_entry_size(entry), SKV_MAX_KEY_SIZE,
							   RelationGetRelationName(index->rel)),
						errhint("Index a hash of the value instead."),
						errtableconstraint(table, RelationGetRelationName(index->rel))));
}

bool
skv_index_must_be_unique(const SkvIndex *index, const SkvField *fields)
{
	if (index->rel->rd_index->indnullsnotdistinct)
		return true;
	for (int i = 0; i < index->nkeycolumns; i++)
		if (fields[i].data == NULL)
			return false;
	return true;
}

void
skv_index_deform(const SkvIndex *index, const SkvField *fields, int count, SkvDatumSpace *space,
				 Datum *values, bool *isnull)
{
	for (int i = 0; i < count; i++)
	{
		SkvField field = fields[field_of_column(index, i)];

		isnull[i] = field.data == NULL;
		values[i] =
			isnull[i] ? (Datum) 0 : skv_key_field_to_datum(field, index->columns[i].shape, space);
	}
}

char *
skv_index_describe_key(const SkvIndex *index, const SkvField *fields)
{
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	Datum values[INDEX_MAX_KEYS];
	bool isnull[INDEX_MAX_KEYS];

	skv_index_deform(index, fields, index->nkeycolumns, &space, values, isnull);
	return BuildIndexValueDescription(index->rel, values, isnull);
}
