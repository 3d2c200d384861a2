/*
 * dropped.c
 *		Scrubbing dropped columns, and columns whose addition was rolled back.
 *
 * The values of a dropped column are dead (E4).  Those of a column that never
 * came to be are in dead rows only, but a later column would take their number,
 * and a purge would then read them as values of its type.
 */
#include "postgres.h"

#include "utils/memutils.h"
#include "utils/rel.h"

#include "table/dropped.h"
#include "table/large.h"
#include "table/notes.h"
#include "table/purge.h"
#include "table/recall.h"
#include "table/stubs.h"
#include "tree/level.h"

typedef struct Scrub
{
	SkvCompanion *companion;
	bool dropped; /* whether to scrub dropped columns, besides those past the last */
} Scrub;

static bool
is_dropped(Relation table, AttrNumber attnum)
{
	return TupleDescAttr(RelationGetDescr(table), attnum - 1)->attisdropped;
}

bool
skv_has_dropped_values(SkvCompanion *companion)
{
	int dropped = skv_count_dropped_columns(companion->table);
	SkvCompanionFacts facts;

	if (dropped == 0 || !companion->file.exists)
		return false;
	skv_companion_facts(companion, &facts);
	return dropped > facts.scrubbed;
}

static bool
is_unwanted(const Scrub *scrub, AttrNumber attnum)
{
	return attnum > scrub->companion->layout->ncolumns ||
		   (scrub->dropped && is_dropped(scrub->companion->table, attnum));
}

/* The chunks go first, since only the map says that there are any. */
static bool
scrub_overflow(const Scrub *scrub, SkvRef stored, SkvEntry *row)
{
	int nkeys = scrub->companion->layout->nkeys;
	SkvField *map = &row->fields[SKV_MAP_FIELD(nkeys)];
	uint8 *left = NULL;

	for (AttrNumber attnum = 1; (size_t) attnum <= map->len * 8; attnum++)
	{
		if (!skv_map_has(*map, attnum) || !is_unwanted(scrub, attnum))
			continue;
		skv_release_shares(&scrub->companion->trees[SKV_OVERFLOW],
						   skv_add_shares(NIL, scrub->companion->layout, stored, attnum));
		if (left == NULL)
			map->data = left = memcpy(palloc(map->len), map->data, map->len);
		left[(attnum - 1) / 8] &= ~(1 << ((attnum - 1) % 8));
	}
	return left != NULL;
}

/* Says whether there was anything to take out. */
static bool
scrub_row(const Scrub *scrub, SkvRef stored, SkvEntry *row)
{
	const SkvLayout *layout = scrub->companion->layout;
	bool changed = row->nfields > layout->ncolumns + SKV_EXTRA_FIELDS;

	/* Only committed rows are offloaded, so none has a column that never came to be. */
	if (skv_is_placeholder(stored, layout->nkeys))
		return false;
	if (row->nfields < layout->nkeys + SKV_EXTRA_FIELDS)
		skv_row_damaged();
	row->nfields = Min(row->nfields, layout->ncolumns + SKV_EXTRA_FIELDS);
	for (AttrNumber attnum = 1; attnum <= layout->ncolumns; attnum++)
	{
		int field = layout->fields[attnum - 1];

		if (!is_unwanted(scrub, attnum) || field >= row->nfields || row->fields[field].data == NULL)
			continue;
		if (field < layout->nkeys)
			ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
							errmsg("table \"%s\" is still ordered by a dropped column",
								   RelationGetRelationName(scrub->companion->table)),
							errhint("Rewrite it with VACUUM FULL.")));
		row->fields[field] = skv_bytes(NULL, 0);
		changed = true;
	}
	return scrub_overflow(scrub, stored, row) || changed;
}

static void
scrub_leaf(void *arg, SkvSpine *spine, const SkvSpot *spot)
{
	SkvRefs rows = skv_node_refs(spine->tree, skv_spine_end(spine)->node);
	SkvEntry *changed = palloc(rows.count * sizeof(SkvEntry));
	int count = 0;

	for (int i = 0; i < rows.count; i++)
	{
		changed[count] = skv_ref_entry(rows.refs[i], 0);
		count += scrub_row(arg, rows.refs[i], &changed[count]);
	}
	skv_tree_replace(spine->tree, changed, count);
}

void
skv_scrub_dropped_columns(SkvCompanion *companion)
{
	uint16 dropped = (uint16) skv_count_dropped_columns(companion->table);
	Scrub scrub = {companion, true};

	(void) skv_recall_rows(companion);
	skv_statistician.purge(companion, NULL, 0);
	skv_visit_level(&companion->trees[SKV_ROWS], 0, scrub_leaf, &scrub);
	skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, scrubbed),
						 skv_bytes(&dropped, sizeof(dropped)));
}

void
skv_table_before_add_column(Relation table)
{
	SkvCompanion *companion = skv_companion_open(table);
	Scrub scrub = {companion, false};
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	if (facts.widest > companion->layout->ncolumns)
	{
		skv_statistician.purge(companion, NULL, 0);
		skv_visit_level(&companion->trees[SKV_ROWS], 0, scrub_leaf, &scrub);
	}
	skv_companion_close(companion);
}
