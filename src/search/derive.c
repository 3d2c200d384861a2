/*
 * derive.c
 *		The keys of a row, and its entries.
 *
 * S1: a row's anchor is put before its other entries and removed after them, and
 * counts them.  So the anchors list every row of which the index holds anything,
 * and a purge can prove that it has found all of a row's entries.
 */
#include "postgres.h"

#include "access/gin.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/rel.h"

#include "search/derive.h"
#include "search/spans.h"
#include "tree/cache.h"
#include "tree/sort.h"

#define COUNT_SIZE 4

/* An entry with the room for its short fields. */
typedef struct WholeEntry
{
	SkvField fields[SKV_SEARCH_KEY_FIELDS + 1];
	uint8 tid[SKV_TID_SIZE];
	uint8 count[COUNT_SIZE];
} WholeEntry;

/* A key with its abbreviation. */
typedef struct Word
{
	uint64 start;
	SkvField key;
} Word;

static inline int
compare_words(const Word *a, const Word *b, SkvSearch *search)
{
	if (a->start != b->start)
		return a->start < b->start ? -1 : 1;
	return skv_keys_compare(search, a->key, b->key);
}

#define ST_SORT sort_words
#define ST_ELEMENT_TYPE Word
#define ST_COMPARE_ARG_TYPE SkvSearch
#define ST_COMPARE(a, b, search) compare_words(a, b, search)
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

static SkvField
word_key(SkvSearch *search, int part, Datum word)
{
	SkvField key = skv_key_of(search, part, word);

	if (key.len > SKV_LONGEST_KEY)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("index row size %zu exceeds maximum %d for index \"%s\"", key.len,
							   SKV_LONGEST_KEY, RelationGetRelationName(search->rel))));
	return key;
}

static void
add_words(SkvSearch *search, int part, Datum value, SkvRowKeys *row)
{
	FmgrInfo *extract = skv_search_support(search, part, GIN_EXTRACTVALUE_PROC);
	int32 count = 0;
	bool *nulls = NULL;
	Datum *values;
	Word *words;

	if (extract == NULL)
		elog(ERROR, "missing GIN support function for index \"%s\"",
			 RelationGetRelationName(search->rel));
	values = (Datum *) DatumGetPointer(
		FunctionCall3Coll(extract, search->layout->parts[part].collation, value,
						  PointerGetDatum(&count), PointerGetDatum(&nulls)));
	if (values == NULL || count <= 0)
	{
		row->keys[row->count++] = skv_bare_key(skv_tag(part, SKV_KEY_EMPTY));
		return;
	}

	words = palloc_extended(count * sizeof(Word), MCXT_ALLOC_HUGE);
	for (int i = 0; i < count; i++)
	{
		words[i].key = nulls != NULL && nulls[i] ? skv_bare_key(skv_tag(part, SKV_KEY_ODD))
												 : word_key(search, part, values[i]);
		words[i].start = search->tree.abbreviate(search, &words[i].key);
	}
	sort_words(words, count, search);

	row->keys = repalloc_huge(row->keys, ((size_t) row->count + count + search->layout->nparts) *
											 sizeof(SkvField));
	for (int i = 0; i < count; i++)
		if (i == 0 || compare_words(&words[i - 1], &words[i], search) != 0)
			row->keys[row->count++] = words[i].key;
}

static SkvField
only_key(SkvSearch *search, int part, Datum value)
{
	SkvField key;

	switch (search->layout->parts[part].kind)
	{
		case SKV_PART_HASH:
			return skv_key_of(search, part, UInt32GetDatum(skv_search_hash(search, part, value)));
		case SKV_PART_VALUE:
			key = skv_key_of(search, part, value);
			return key.len <= SKV_LONGEST_KEY ? key : skv_bare_key(skv_tag(part, SKV_KEY_ODD));
		case SKV_PART_SPAN:
			key = skv_span_key((SkvSpanPlace){skv_tag(part, SKV_KEY_PLAIN), 0}, value);
			return key.data != NULL ? key : skv_bare_key(skv_tag(part, SKV_KEY_EMPTY));
		default:
			elog(ERROR, "index \"%s\" has a column that cannot be sealed",
				 RelationGetRelationName(search->rel));
	}
}

bool
skv_is_in_group(const SkvSearch *search, int number)
{
	const SkvPart *part = &search->layout->parts[number];

	return search->layout->grouped >= 0 && part->kind == SKV_PART_VALUE && OidIsValid(part->hash);
}

uint32
skv_group_hash(SkvSearch *search, const Datum *values)
{
	uint32 hash = 0;

	for (int i = 0; i < search->layout->nparts; i++)
		if (skv_is_in_group(search, i))
			hash = hash_bytes_uint32(hash) ^ skv_search_hash(search, i, values[i]);
	return hash;
}

static void
add_grouped_span(SkvSearch *search, const Datum *values, const bool *isnull, SkvRowKeys *row)
{
	int grouped = search->layout->grouped;
	SkvField key;

	for (int i = 0; i < search->layout->nparts; i++)
		if (isnull[i] && (i == grouped || skv_is_in_group(search, i)))
			return;
	key = skv_span_key((SkvSpanPlace){SKV_TAG_GROUP, skv_group_hash(search, values)},
					   values[grouped]);
	if (key.data != NULL)
		row->keys[row->count++] = key;
}

SkvRowKeys
skv_derive_keys(SkvSearch *search, const Datum *values, const bool *isnull)
{
	const SkvSearchLayout *layout = search->layout;
	SkvRowKeys row = {palloc((layout->nparts + 1) * sizeof(SkvField)), 0};

	for (int i = 0; i < layout->nparts; i++)
	{
		if (isnull[i])
			row.keys[row.count++] = skv_bare_key(skv_tag(i, SKV_KEY_NULL));
		else if (layout->parts[i].kind == SKV_PART_WORDS)
			add_words(search, i, values[i], &row);
		else
			row.keys[row.count++] = only_key(search, i, values[i]);
	}
	if (layout->grouped >= 0)
		add_grouped_span(search, values, isnull, &row);
	return row;
}

SkvEntry
skv_key_entry(SkvField key, uint64 tid)
{
	WholeEntry *whole = palloc(sizeof(WholeEntry));

	whole->fields[0] = key;
	whole->fields[1] = skv_tid_field(tid, whole->tid);
	return (SkvEntry){whole->fields, SKV_SEARCH_KEY_FIELDS};
}

SkvEntry
skv_anchor_entry(uint64 tid, int count)
{
	SkvEntry anchor = skv_key_entry(skv_bare_key(SKV_TAG_ANCHOR), tid);
	WholeEntry *whole = (WholeEntry *) anchor.fields;

	for (int i = 0; i < COUNT_SIZE; i++)
		whole->count[i] = (uint8) (count >> (8 * i));
	anchor.fields[anchor.nfields++] = skv_bytes(whole->count, COUNT_SIZE);
	return anchor;
}

int
skv_anchor_count(const SkvSearch *search, SkvRef anchor)
{
	SkvField field = skv_ref_field(anchor, SKV_SEARCH_KEY_FIELDS);
	uint32 count = 0;

	if (field.len != COUNT_SIZE)
		skv_search_damaged(search);
	for (int i = 0; i < COUNT_SIZE; i++)
		count |= (uint32) field.data[i] << (8 * i);
	return (int) count;
}

bool
skv_search_has_entry(SkvSearch *search, SkvField key, uint64 tid)
{
	uint8 bytes[SKV_TID_SIZE];
	SkvField fields[] = {key, skv_tid_field(tid, bytes)};
	SkvRef entry;
	SkvNode *leaf = skv_tree_get(&search->tree, fields, &entry);

	if (leaf != NULL)
		skv_node_unpin(leaf);
	return leaf != NULL;
}

bool
skv_search_remove(SkvSearch *search, List *keys)
{
	int count = list_length(keys);
	SkvEntry *sorted = palloc_extended(count * sizeof(SkvEntry), MCXT_ALLOC_HUGE);
	bool all;

	for (int i = 0; i < count; i++)
		sorted[i] = (SkvEntry){list_nth(keys, i), SKV_SEARCH_KEY_FIELDS};
	skv_sort_entries(&search->tree, sorted, count);
	all = skv_tree_remove(&search->tree, sorted, count) == count;
	pfree(sorted);
	return all;
}
