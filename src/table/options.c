/*
 * options.c
 *		Reading a table's options.
 *
 * They lie in pg_class.reloptions among core's, which ignores them except when
 * it validates; src/ddl keeps them out of its way then.  Parsed options are
 * cached until the table's relcache entry is invalidated.
 *
 * An option may name a column that is absent halfway through an ALTER TABLE, so
 * reading passes over those.  The statement's end checks them.
 */
#include "postgres.h"

#include "access/reloptions.h"
#include "catalog/pg_type.h"
#include "commands/defrem.h"
#include "utils/guc.h"
#include "utils/hsearch.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/syscache.h"

#include "table/option_syntax.h"
#include "table/options.h"

typedef struct CachedOptions
{
	Oid relid;
	SkvTableOptions options;
	bool sets_plaintext_indexes; /* else the setting decides, at each reading */
} CachedOptions;

static const SkvTableOptions defaults = {
	.policy = {.codec = SKV_CODEC_ZSTD, .pack_size = SKV_DEFAULT_PACK_SIZE}};

static bool default_plaintext_indexes = false;
static HTAB *cache;
static uint64 invalidations;

void
skv_options_init(void)
{
	DefineCustomBoolVariable("securekv.plaintext_indexes",
							 "Default of the table option plaintext_indexes.",
							 "Indexes of methods other than btree hold their keys unencrypted.",
							 &default_plaintext_indexes, false, PGC_SUSET, 0, NULL, NULL, NULL);
}

List *
skv_reloptions(Oid relid)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	List *options = NIL;
	Datum array;
	bool isnull;

	if (!HeapTupleIsValid(tuple))
		return NIL;
	array = SysCacheGetAttr(RELOID, tuple, Anum_pg_class_reloptions, &isnull);
	if (!isnull)
		options = untransformRelOptions(array);
	ReleaseSysCache(tuple);
	return options;
}

AttrNumber
skv_option_column(Relation table, const char *name)
{
	AttrNumber similar = InvalidAttrNumber;
	int nsimilar = 0;

	for (int i = 0; i < RelationGetNumberOfAttributes(table); i++)
	{
		Form_pg_attribute column = TupleDescAttr(RelationGetDescr(table), i);

		if (column->attisdropped || pg_strcasecmp(NameStr(column->attname), name) != 0)
			continue;
		if (strcmp(NameStr(column->attname), name) == 0)
			return column->attnum;
		similar = column->attnum;
		nsimilar++;
	}
	return nsimilar == 1 ? similar : InvalidAttrNumber;
}

bool
skv_is_time_column(Relation table, AttrNumber column)
{
	Oid type = getBaseType(TupleDescAttr(RelationGetDescr(table), column - 1)->atttypid);

	return type == DATEOID || type == TIMESTAMPOID || type == TIMESTAMPTZOID;
}

/* Gives the number of columns found. */
static int
resolve_columns(Relation table, const char *value, AttrNumber *columns)
{
	ListCell *cell;
	int count = 0;

	foreach (cell, skv_split_columns(value))
	{
		AttrNumber column = skv_option_column(table, lfirst(cell));

		if (column != InvalidAttrNumber)
			columns[count++] = column;
	}
	return count;
}

static void
parse_options(Relation table, CachedOptions *parsed)
{
	SkvTableOptions *options = &parsed->options;
	AttrNumber retain_column = InvalidAttrNumber;
	bool retains = false;
	ListCell *cell;

	*parsed = (CachedOptions){.relid = RelationGetRelid(table), .options = defaults};
	foreach (cell, skv_reloptions(parsed->relid))
	{
		DefElem *option = lfirst(cell);
		const char *name = skv_option_name(option->defname);

		if (name == NULL)
			continue;
		skv_option_apply(name, defGetString(option), options);
		if (strcmp(name, SKV_OPTION_PACK_KEY) == 0)
			options->npack_key = resolve_columns(table, defGetString(option), options->pack_key);
		else if (strcmp(name, SKV_OPTION_RETAIN_COLUMN) == 0)
			resolve_columns(table, defGetString(option), &retain_column);
		else if (strcmp(name, SKV_OPTION_RETAIN) == 0)
			retains = true;
		else if (strcmp(name, SKV_OPTION_PLAINTEXT_INDEXES) == 0)
			parsed->sets_plaintext_indexes = true;
	}
	if (retains && retain_column != InvalidAttrNumber && skv_is_time_column(table, retain_column))
		options->retain_column = retain_column;
}

void
skv_options_invalidate(Oid relid)
{
	HASH_SEQ_STATUS scan;
	CachedOptions *entry;

	if (cache == NULL)
		return;
	invalidations++;
	if (OidIsValid(relid))
	{
		hash_search(cache, &relid, HASH_REMOVE, NULL);
		return;
	}
	hash_seq_init(&scan, cache);
	while ((entry = hash_seq_search(&scan)) != NULL)
		hash_search(cache, &entry->relid, HASH_REMOVE, NULL);
}

static void
create_cache(void)
{
	HASHCTL control = {.keysize = sizeof(Oid), .entrysize = sizeof(CachedOptions)};

	cache = hash_create("securekv table options", 16, &control, HASH_ELEM | HASH_BLOBS);
}

void
skv_table_options(Relation table, SkvTableOptions *options)
{
	Oid relid = RelationGetRelid(table);
	CachedOptions parsed;
	CachedOptions *entry;

	if (cache == NULL)
		create_cache();
	entry = hash_search(cache, &relid, HASH_FIND, NULL);
	if (entry == NULL)
	{
		uint64 before = invalidations;

		/* Reading the catalog can take in invalidations, which may be about what was read. */
		parse_options(table, &parsed);
		entry = &parsed;
		if (invalidations == before)
			*(CachedOptions *) hash_search(cache, &relid, HASH_ENTER, NULL) = parsed;
	}
	*options = entry->options;
	if (!entry->sets_plaintext_indexes)
		options->plaintext_indexes = default_plaintext_indexes;
}

bool
skv_table_is_logical(Relation table)
{
	SkvTableOptions options;

	skv_table_options(table, &options);
	return options.logical;
}

bool
skv_asks_for_images(Oid relid)
{
	SkvTableOptions options = defaults;
	ListCell *cell;

	foreach (cell, skv_reloptions(relid))
		if (strcmp(lfirst_node(DefElem, cell)->defname, SKV_OPTION_LOGICAL) == 0)
			skv_option_apply(SKV_OPTION_LOGICAL, defGetString(lfirst(cell)), &options);
	return options.logical;
}
