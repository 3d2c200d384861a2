/*
 * options.h
 *		A securekv table's options, as kept in pg_class.reloptions.
 */
#ifndef SKV_TABLE_OPTIONS_H
#define SKV_TABLE_OPTIONS_H

#include "access/attnum.h"
#include "datatype/timestamp.h"
#include "nodes/pg_list.h"
#include "utils/relcache.h"

#include "pack/policy.h"

typedef struct SkvTableOptions
{
	SkvPackPolicy policy;
	int npack_key; /* 0 if the option is not set */
	AttrNumber pack_key[INDEX_MAX_KEYS];
	AttrNumber retain_column; /* InvalidAttrNumber if there is no retention */
	Interval retain;
	bool plaintext_indexes;
	bool logical;				  /* changes leave sealed images in WAL */
	char offload_to[NAMEDATALEN]; /* empty if not set */
	Interval offload_after;		  /* zeros if not set */
} SkvTableOptions;

static inline bool
skv_offloads_by_age(const SkvTableOptions *options)
{
	const Interval *age = &options->offload_after;

	return options->offload_to[0] != '\0' && (age->month > 0 || age->day > 0 || age->time > 0);
}

/* Defines the settings that supply defaults. */
extern void skv_options_init(void);

/* Reads a table's options from the catalog, with defaults for those not set. */
extern void skv_table_options(Relation table, SkvTableOptions *options);

/* Whether the table has logical = on.  While decoding, whether it had. */
extern bool skv_table_is_logical(Relation table);

/* The same from the catalog alone, for a table that need not be locked. */
extern bool skv_asks_for_images(Oid relid);

/* All of a relation's reloptions, core's too, as DefElems with string values. */
extern List *skv_reloptions(Oid relid);

/*
 * The column that an option means by a name: the one spelled so, else the only
 * one that differs in letter case alone, else InvalidAttrNumber.
 */
extern AttrNumber skv_option_column(Relation table, const char *name);

/* Whether retention can go by this column: a date or timestamp, or a domain over one. */
extern bool skv_is_time_column(Relation table, AttrNumber column);

/* Forgets the options of a table, or of all if InvalidOid. */
extern void skv_options_invalidate(Oid relid);

#endif
