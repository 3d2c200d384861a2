/*
 * option_syntax.c
 *		The names of the table options, and the values that each takes.
 *
 * One parser for each option serves both what a user types and what the
 * catalog holds.  Nothing here looks at a table.
 */
#include "postgres.h"

#include <ctype.h>

#include "lib/stringinfo.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"
#include "utils/varlena.h"

#include "table/option_syntax.h"

#define LEAST_POW2_TIER 64
#define MAX_TIER (1024 * 1024)

typedef enum Spelling
{
	AS_TYPED,
	LOWER_CASE,
	COLUMN_NAMES
} Spelling;

typedef struct Option
{
	const char *name;
	bool (*parse)(char *value, SkvTableOptions *options); /* may scribble on the value */
	Spelling spelling;
	const char *takes;
} Option;

static char *
trimmed(const char *text)
{
	size_t length;

	while (isspace((unsigned char) *text))
		text++;
	length = strlen(text);
	while (length > 0 && isspace((unsigned char) text[length - 1]))
		length--;
	return pnstrdup(text, length);
}

/* The position of a word in a list that ends with NULL, or -1. */
static int
find_word(const char *word, const char *const *words)
{
	for (int i = 0; words[i] != NULL; i++)
		if (pg_strcasecmp(word, words[i]) == 0)
			return i;
	return -1;
}

static bool
parse_size(const char *value, uint32 least, uint32 most, uint32 *size)
{
	static const char *const bytes[] = {"", "B", "byte", "bytes", NULL};
	static const char *const kilobytes[] = {"k", "kB", "KiB", NULL};
	char *end;
	double number = strtod(value, &end);
	char *unit = trimmed(end);

	if (find_word(unit, kilobytes) >= 0)
		number *= 1024;
	else if (find_word(unit, bytes) < 0)
		return false;
	if (!(number >= least && number <= most))
		return false;
	*size = (uint32) number;
	return *size == number;
}

static bool
parse_pack_key(char *value, SkvTableOptions *options)
{
	List *names;

	return SplitIdentifierString(value, ',', &names) && names != NIL &&
		   list_length(names) <= INDEX_MAX_KEYS;
}

static bool
parse_mode(char *value, SkvTableOptions *options)
{
	options->policy.append = pg_strcasecmp(value, "append") == 0;
	return options->policy.append || pg_strcasecmp(value, "generic") == 0;
}

static bool
parse_codec(char *value, SkvTableOptions *options)
{
	static const char *const codecs[] = {[SKV_CODEC_NONE] = "none",
										 [SKV_CODEC_ZSTD] = "zstd",
										 [SKV_CODEC_ZLIB] = "zlib",
										 [SKV_CODEC_LZ4] = "lz4",
										 NULL};
	int codec = find_word(value, codecs);

	if (codec < 0)
		return false;
	options->policy.codec = (SkvCodec) codec;
	return true;
}

static bool
parse_pack_size(char *value, SkvTableOptions *options)
{
	return parse_size(value, SKV_MIN_PACK_SIZE, SKV_MAX_PACK_SIZE, &options->policy.pack_size);
}

/* Keeps the tiers ascending and distinct, in whatever order they come. */
static bool
add_tier(SkvPadding *padding, uint32 tier)
{
	int at = 0;

	while (at < padding->ntiers && padding->tiers[at] < tier)
		at++;
	if (at < padding->ntiers && padding->tiers[at] == tier)
		return true;
	if (padding->ntiers == SKV_MAX_TIERS)
		return false;
	for (int i = padding->ntiers++; i > at; i--)
		padding->tiers[i] = padding->tiers[i - 1];
	padding->tiers[at] = tier;
	return true;
}

static bool
parse_padding(char *value, SkvTableOptions *options)
{
	SkvPadding *padding = &options->policy.padding;
	uint32 tier;

	padding->ntiers = 0;
	if (pg_strcasecmp(value, "none") == 0)
		return true;
	if (pg_strcasecmp(value, "pow2") == 0)
	{
		for (tier = LEAST_POW2_TIER; tier <= SKV_MAX_FIRST_TIER; tier *= 2)
			add_tier(padding, tier);
		return true;
	}
	while (value != NULL)
		if (!parse_size(strsep(&value, ","), 1, MAX_TIER, &tier) || !add_tier(padding, tier))
			return false;
	return padding->tiers[0] <= SKV_MAX_FIRST_TIER;
}

static bool
parse_age(char *value, Interval *age)
{
	MemoryContext context = CurrentMemoryContext;
	Interval *volatile interval = NULL;

	/* A bare number would be seconds, and whoever meant days would lose every row. */
	if (value[strspn(value, "+-.0123456789 ")] == '\0')
		return false;

	/* The caller raises an error in place of this one, so no subtransaction is needed. */
	PG_TRY();
	{
		interval = DatumGetIntervalP(DirectFunctionCall3(
			interval_in, CStringGetDatum(value), ObjectIdGetDatum(InvalidOid), Int32GetDatum(-1)));
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(context);
		FlushErrorState();
	}
	PG_END_TRY();
	if (interval == NULL)
		return false;

	/* Signs are refused outright: how they are read depends on IntervalStyle. */
	*age = *interval;
	return interval->month >= 0 && interval->day >= 0 && interval->time >= 0 &&
		   interval->month < PG_INT32_MAX &&
		   (interval->month > 0 || interval->day > 0 || interval->time > 0);
}

static bool
parse_retain(char *value, SkvTableOptions *options)
{
	return parse_age(value, &options->retain);
}

static bool
parse_offload_after(char *value, SkvTableOptions *options)
{
	return parse_age(value, &options->offload_after);
}

static bool
parse_offload_to(char *value, SkvTableOptions *options)
{
	return value[0] != '\0' && strlcpy(options->offload_to, value, NAMEDATALEN) < NAMEDATALEN;
}

static bool
parse_retain_column(char *value, SkvTableOptions *options)
{
	List *names;

	return SplitIdentifierString(value, ',', &names) && list_length(names) == 1;
}

static bool
parse_plaintext_indexes(char *value, SkvTableOptions *options)
{
	return parse_bool(value, &options->plaintext_indexes);
}

static bool
parse_logical(char *value, SkvTableOptions *options)
{
	return parse_bool(value, &options->logical);
}

static bool
parse_partitions(char *value, SkvTableOptions *options)
{
	return pg_strcasecmp(value, "securekv") == 0;
}

static const Option all_options[] = {
	{SKV_OPTION_PACK_KEY, parse_pack_key, COLUMN_NAMES,
	 "up to " CppAsString2(
		 INDEX_MAX_KEYS) " column names with commas between, such as 'device, ts'"},
	{"mode", parse_mode, LOWER_CASE, "generic or append"},
	{"codec", parse_codec, LOWER_CASE, "zstd, zlib, lz4 or none"},
	{"pack_size", parse_pack_size, AS_TYPED, "a size from 256 bytes to 64 kB, such as '16kB'"},
	{"padding", parse_padding, AS_TYPED,
	 "none, pow2, or up to 16 sizes such as '1kB, 4kB', the least of them at most 4 kB"},
	{SKV_OPTION_RETAIN, parse_retain, AS_TYPED,
	 "a positive interval with a unit, such as '30 days'"},
	{SKV_OPTION_RETAIN_COLUMN, parse_retain_column, COLUMN_NAMES,
	 "the name of a date or timestamp column"},
	{SKV_OPTION_PLAINTEXT_INDEXES, parse_plaintext_indexes, LOWER_CASE, "on or off"},
	{SKV_OPTION_LOGICAL, parse_logical, LOWER_CASE, "on or off"},
	{SKV_OPTION_OFFLOAD_TO, parse_offload_to, AS_TYPED,
	 "the name of a store in securekv.object_stores"},
	{SKV_OPTION_OFFLOAD_AFTER, parse_offload_after, AS_TYPED,
	 "a positive interval with a unit, such as '30 days'"},
	{SKV_OPTION_PARTITIONS, parse_partitions, LOWER_CASE, "only securekv"},
};

static const Option *
find_option(const char *name)
{
	for (size_t i = 0; i < lengthof(all_options); i++)
		if (pg_strcasecmp(name, all_options[i].name) == 0)
			return &all_options[i];
	return NULL;
}

const char *
skv_option_name(const char *name)
{
	const Option *option = find_option(name);

	return option != NULL ? option->name : NULL;
}

void
skv_option_apply(const char *name, const char *value, SkvTableOptions *options)
{
	const Option *option = find_option(name);

	if (!option->parse(trimmed(value), options))
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("invalid value for option \"%s\": \"%s\"", option->name, value),
						errhint("The option takes %s.", option->takes)));
}

char *
skv_option_spelling(const char *name, const char *value)
{
	Spelling spelling = find_option(name)->spelling;
	SkvTableOptions scratch = {0};
	char *spelled = trimmed(value);

	skv_option_apply(name, value, &scratch);
	if (spelling == COLUMN_NAMES)
		return skv_join_columns(skv_split_columns(spelled));
	if (spelling == LOWER_CASE)
		for (char *letter = spelled; *letter != '\0'; letter++)
			*letter = (char) pg_ascii_tolower((unsigned char) *letter);
	return spelled;
}

List *
skv_split_columns(const char *value)
{
	List *names;

	return SplitIdentifierString(pstrdup(value), ',', &names) ? names : NIL;
}

char *
skv_join_columns(List *names)
{
	StringInfoData joined;
	ListCell *cell;

	initStringInfo(&joined);
	foreach (cell, names)
		appendStringInfo(&joined, "%s%s", joined.len > 0 ? ", " : "",
						 quote_identifier(lfirst(cell)));
	return joined.data;
}
