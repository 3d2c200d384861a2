/*
 * keys.c
 *		An open search index: its file, and the form and order of its keys.
 *
 * Tags are compared first, and as numbers.  So anchors and pending rows can be
 * found even when a class's comparison fails, or has changed.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/gin.h"
#include "access/hash.h"
#include "catalog/pg_am.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "index/index.h"
#include "index/storage.h"
#include "search/keys.h"

#define SEARCH_FORMAT_VERSION 0x0101

/* A search, or a flush, opens a whole pack for a few short entries. */
#define SEARCH_PACK_SIZE 4096

/* Room on the stack for the values of a comparison; longer ones are allocated. */
#define SPACE_WORDS 64

/* The start of the owner's area of the metapage. */
typedef struct SearchOwnerArea
{
	uint32 version;
	uint32 nparts;
	uint64 signature;
} SearchOwnerArea;

StaticAssertDecl(sizeof(SearchOwnerArea) == 16, "SearchOwnerArea is stored");

/* What the relation cache keeps of an index.  A layout follows it. */
typedef struct Remembered
{
	uint64 checked; /* the file was found to have that layout */
} Remembered;

typedef struct SkvPartCalls
{
	FmgrInfo compare;
	FmgrInfo hash;
	FmgrInfo support[GINNProcs + 1];
} SkvPartCalls;

void
skv_search_damaged(const SkvSearch *search)
{
	ereport(ERROR,
			(errcode(ERRCODE_INDEX_CORRUPTED),
			 errmsg("index \"%s\" has a malformed entry", RelationGetRelationName(search->rel)),
			 errhint("Rebuild it with REINDEX.")));
}

static FmgrInfo *
look_up(SkvSearch *search, FmgrInfo *call, Oid function)
{
	if (!OidIsValid(call->fn_oid))
		fmgr_info_cxt(function, call, search->context);
	return call;
}

/* A GIN index's own functions come from the relation cache, which gives them their options. */
FmgrInfo *
skv_search_support(SkvSearch *search, int number, uint16 support)
{
	const SkvPart *part = &search->layout->parts[number];
	FmgrInfo *call = &search->calls[number].support[support];
	AttrNumber attnum = (AttrNumber) (number + 1);
	Oid function;

	if (search->layout->stock == GIN_AM_OID)
		return OidIsValid(index_getprocid(search->rel, attnum, support))
				   ? index_getprocinfo(search->rel, attnum, support)
				   : NULL;
	if (OidIsValid(call->fn_oid))
		return call;
	function = get_opfamily_proc(part->family, part->type, part->type, (int16) support);
	return OidIsValid(function) ? look_up(search, call, function) : NULL;
}

static FmgrInfo *
comparison_of(SkvSearch *search, int number)
{
	const SkvPart *part = &search->layout->parts[number];
	FmgrInfo *own =
		part->kind == SKV_PART_WORDS ? skv_search_support(search, number, GIN_COMPARE_PROC) : NULL;

	if (!OidIsValid(part->compare))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_FUNCTION),
						errmsg("could not identify a comparison function for type %s",
							   format_type_be(part->key_type))));
	return own != NULL ? own : look_up(search, &search->calls[number].compare, part->compare);
}

uint32
skv_search_hash(SkvSearch *search, int number, Datum value)
{
	const SkvPart *part = &search->layout->parts[number];
	FmgrInfo *call = part->kind == SKV_PART_HASH
						 ? index_getprocinfo(search->rel, 1, HASHSTANDARD_PROC)
						 : look_up(search, &search->calls[number].hash, part->hash);

	return DatumGetUInt32(FunctionCall1Coll(call, part->collation, value));
}

SkvField
skv_bare_key(uint8 tag)
{
	static uint8 tags[256];

	tags[tag] = tag;
	return skv_bytes(&tags[tag], 1);
}

SkvField
skv_key_of(const SkvSearch *search, int number, Datum value)
{
	const SkvPart *part = &search->layout->parts[number];
	SkvField body = {NULL, part->shape.len};
	uint8 *key;

	if (part->order != SKV_KEYS_FIXED)
		body = skv_key_field_from_datum(&value, part->shape);
	key = palloc_extended(1 + body.len, MCXT_ALLOC_HUGE);
	key[0] = skv_tag(number, SKV_KEY_PLAIN);
	if (part->order == SKV_KEYS_FIXED)
	{
		skv_put_ordered(key + 1, (uint64) value, (int) body.len);
		key[1] ^= 0x80;
	}
	else
		memcpy(key + 1, body.data, body.len);
	return skv_bytes(key, 1 + body.len);
}

static inline SkvField
body_of(SkvField key)
{
	return skv_bytes(key.data + 1, key.len - 1);
}

Datum
skv_key_value(const SkvSearch *search, SkvField key, SkvDatumSpace *space)
{
	const SkvPart *part = &search->layout->parts[key.data[0] / SKV_TAGS_PER_PART];
	int bits = 8 * part->shape.len;

	if (part->order != SKV_KEYS_FIXED)
		return skv_key_field_to_datum(body_of(key), part->shape, space);
	if (key.len != 1 + (size_t) part->shape.len)
		skv_search_damaged(search);
	return (Datum) (skv_get_ordered(key.data + 1, part->shape.len) - ((uint64) 1 << (bits - 1)));
}

static inline SkvDatumSpace
space_in(int64 room[SPACE_WORDS])
{
	return (SkvDatumSpace){(char *) room, (char *) (room + SPACE_WORDS), CurrentMemoryContext, NIL};
}

int
skv_key_compare_value(SkvSearch *search, SkvField key, Datum value)
{
	int number = key.data[0] / SKV_TAGS_PER_PART;
	int64 room[SPACE_WORDS];
	SkvDatumSpace space = space_in(room);
	int order = DatumGetInt32(FunctionCall2Coll(comparison_of(search, number),
												search->layout->parts[number].collation,
												skv_key_value(search, key, &space), value));

	skv_datum_space_release(&space);
	return order;
}

static inline int
compare_bytes(SkvBytes a, SkvBytes b)
{
	size_t len = Min(a.len, b.len);
	size_t same = 0;
	int order;

	/* Most keys are too short, or differ too soon, to repay a call. */
	for (; same < Min(len, sizeof(uint64)); same++)
		if (a.data[same] != b.data[same])
			return (int) a.data[same] - (int) b.data[same];
	order = same < len ? memcmp(a.data + same, b.data + same, len - same) : 0;
	return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

static pg_noinline int
compare_decoded(SkvSearch *search, SkvPartOrder by, SkvField a, SkvField b)
{
	int64 room[SPACE_WORDS];
	SkvDatumSpace space = space_in(room);
	int order;

	if (skv_same_field(a, b))
		return 0;
	if (by == SKV_KEYS_FUNCTION)
		order = skv_key_compare_value(search, a, skv_key_value(search, b, &space));
	else
		order = compare_bytes(skv_key_field_bytes(body_of(a), &space),
							  skv_key_field_bytes(body_of(b), &space));
	skv_datum_space_release(&space);
	return order;
}

static inline SkvPartOrder
order_of_tag(const SkvSearch *search, uint8 tag)
{
	int number = tag / SKV_TAGS_PER_PART;

	return number < search->layout->nparts && tag == skv_tag(number, SKV_KEY_PLAIN)
			   ? search->layout->parts[number].order
			   : SKV_KEYS_FIXED;
}

/* A key field of variable length starts with a zero unless it is compressed. */
static inline bool
is_uncompressed(SkvField key)
{
	return key.len > 1 && key.data[1] == 0;
}

int
skv_keys_compare(SkvSearch *search, SkvField a, SkvField b)
{
	int order = (int) skv_key_tag(search, a) - (int) skv_key_tag(search, b);
	SkvPartOrder by;

	if (order != 0)
		return order;
	by = order_of_tag(search, a.data[0]);
	if (by == SKV_KEYS_FIXED || (by == SKV_KEYS_BYTES && is_uncompressed(a) && is_uncompressed(b)))
		return compare_bytes(a, b);
	return compare_decoded(search, by, a, b);
}

static int
compare_entries(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	int order = nfields > 0 ? skv_keys_compare(arg, a[0], b[0]) : 0;
	uint64 first;
	uint64 second;

	if (order != 0 || nfields < SKV_SEARCH_KEY_FIELDS)
		return order;
	if (unlikely(a[1].len != SKV_TID_SIZE || b[1].len != SKV_TID_SIZE))
		skv_search_damaged(arg);
	first = skv_tid_number(a[1].data);
	second = skv_tid_number(b[1].data);
	return (first > second) - (first < second);
}

static uint64
abbreviate_entry(void *arg, const SkvField *key)
{
	uint8 tag = skv_key_tag(arg, key[0]);
	SkvPartOrder by = order_of_tag(arg, tag);
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	uint64 rest = 0;

	if (by == SKV_KEYS_FIXED)
		return skv_abbreviate_bytes(key[0]);
	if (by == SKV_KEYS_BYTES)
		rest = skv_abbreviate_bytes(skv_key_field_bytes(body_of(key[0]), &space));
	skv_datum_space_release(&space);
	return (uint64) tag << 56 | rest >> 8;
}

/* An invalidation frees what the cache keeps, so each user has a copy. */
static SkvSearchLayout *
remembered_layout(Relation rel)
{
	size_t size = offsetof(SkvSearchLayout, parts) +
				  IndexRelationGetNumberOfKeyAttributes(rel) * sizeof(SkvPart);
	SkvSearchLayout *layout;

	if (rel->rd_amcache != NULL)
		return memcpy(palloc(size), (Remembered *) rel->rd_amcache + 1, size);
	layout = skv_search_layout(rel);
	rel->rd_amcache = MemoryContextAllocZero(rel->rd_indexcxt, sizeof(Remembered) + size);
	memcpy((Remembered *) rel->rd_amcache + 1, layout, size);
	return layout;
}

SkvSearch *
skv_search_open(Relation rel, Relation table)
{
	SkvSearch *search = palloc0(sizeof(SkvSearch));
	SkvTree *tree = &search->tree;

	search->rel = rel;
	search->context = CurrentMemoryContext;
	search->layout = remembered_layout(rel);
	search->calls = palloc0(search->layout->nparts * sizeof(SkvPartCalls));
	skv_file_init(&search->file, rel);

	tree->file = &search->file;
	tree->nkeys = SKV_SEARCH_KEY_FIELDS;
	tree->compare = compare_entries;
	tree->compare_arg = search;
	tree->abbreviate = abbreviate_entry;
	tree->tiny_entries = true;
	tree->predicate_rel = rel;
	tree->policy.codec = SKV_CODEC_ZSTD;
	tree->policy.pack_size = SEARCH_PACK_SIZE;
	if (table != NULL && skv_index_policy_hook != NULL)
		skv_index_policy_hook(table, &tree->policy);
	tree->policy.pack_size = Min(tree->policy.pack_size, SEARCH_PACK_SIZE);
	tree->fallible = search->layout->fallible;
	tree->policy.append &= !tree->fallible;
	return search;
}

static SearchOwnerArea
owner_area(const SkvSearch *search)
{
	return (SearchOwnerArea){SEARCH_FORMAT_VERSION, search->layout->nparts,
							 search->layout->signature};
}

void
skv_search_check_classes(SkvSearch *search)
{
	for (int i = 0; i < search->layout->nparts; i++)
	{
		const SkvPart *part = &search->layout->parts[i];

		if (part->kind == SKV_PART_NONE)
			ereport(ERROR,
					(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					 errmsg("the operator class of column %d of index \"%s\" cannot be sealed",
							i + 1, RelationGetRelationName(search->rel)),
					 errhint("Name the stock method, on a table with plaintext_indexes = on.")));
		if (part->order == SKV_KEYS_FUNCTION && !OidIsValid(part->compare))
			(void) comparison_of(search, i);
	}
}

void
skv_search_create_file(SkvSearch *search)
{
	SearchOwnerArea area = owner_area(search);

	skv_trees_create(&search->file, 1, skv_bytes(&area, sizeof(area)));
}

bool
skv_search_has_tree(SkvSearch *search)
{
	SearchOwnerArea wanted = owner_area(search);
	SearchOwnerArea found;

	if (!skv_index_file_exists(&search->file))
		return false;
	if (search->rel->rd_amcache != NULL && ((Remembered *) search->rel->rd_amcache)->checked)
		return true;
	skv_file_read_owner(&search->file, &found, sizeof(found));
	if (memcmp(&found, &wanted, sizeof(found)) != 0)
		ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED),
						errmsg("index \"%s\" is not in the expected format",
							   RelationGetRelationName(search->rel)),
						errdetail("Its operator classes may have changed since it was built."),
						errhint("Rebuild it with REINDEX.")));
	if (search->rel->rd_amcache != NULL)
		((Remembered *) search->rel->rd_amcache)->checked = true;
	return true;
}
