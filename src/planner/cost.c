/*
 * cost.c
 *		What it costs to read a securekv table, by any kind of scan.
 *
 * The server prices pages and tuples.  To that we add opening packs, which is
 * mostly decompression and so goes by raw bytes, and turning fields into
 * values.  Scans in key order open each pack once; a fetch by TID opens one of
 * the locator and one of the rows, unless it finds them open.
 *
 * What would fit the shared cache is taken to be there, for the most part, as the
 * server does with effective_cache_size.  So a plan never depends on what is there now.
 */
#include "postgres.h"

#include <math.h>

#include "access/amapi.h"
#include "access/sysattr.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/plancat.h"
#include "utils/rel.h"
#include "utils/spccache.h"

#include "keyring/opened.h"
#include "planner/cost.h"
#include "table/options.h"
#include "tree/tree.h"

/* Raw bytes that are unsealed and decompressed in the time of one operator, by codec. */
static const double bytes_per_operator[] = {
	[SKV_CODEC_NONE] = 64, [SKV_CODEC_ZSTD] = 16, [SKV_CODEC_ZLIB] = 6, [SKV_CODEC_LZ4] = 32};

/* The share of that work which is done whatever columns are read. */
#define FIXED_SHARE 0.25

/* Operators' worth of time to make one value, and to descend a tree. */
#define VALUE_OPERATORS 0.5
#define DESCENT_OPERATORS 100

/* What an entry holds besides its columns: header, row id and TID. */
#define ENTRY_OVERHEAD 20

/* The locator has small packs of its own. */
#define LOCATOR_PACK_SIZE 4096

/* About how many packs a backend keeps open. */
#define CACHED_PACKS 128

/* The share of a pack's opening that the shared cache spares. */
#define SHARED_SAVING 0.4

/* Of rows that would all fit there: how many are found, what one takes, and what finding it does.
 */
#define SHARED_HITS 0.92
#define SHARED_ROW_OVERHEAD 96
#define SHARED_ROW_OPERATORS 50

/* The attribute numbers that the query reads, offset as by pull_varattnos(). */
static Bitmapset *
columns_read(const RelOptInfo *rel)
{
	Bitmapset *columns = NULL;
	ListCell *cell;

	pull_varattnos((Node *) rel->reltarget->exprs, rel->relid, &columns);
	foreach (cell, rel->baserestrictinfo)
		pull_varattnos((Node *) lfirst_node(RestrictInfo, cell)->clause, rel->relid, &columns);
	return columns;
}

static double
share_that_fits(Relation table, SkvOpenedKind kind, double bytes)
{
	return RelationUsesLocalBuffers(table) ? 0 : Min(1, (double) skv_opened_capacity(kind) / bytes);
}

static bool
is_key_column(const SkvPackKey *key, int attnum)
{
	for (int i = 0; i < key->ncolumns; i++)
		if (key->columns[i].attnum == attnum)
			return true;
	return false;
}

void
skv_measure_target(SkvScanTarget *target, Relation table)
{
	RelOptInfo *rel = target->rel;
	int32 *widths = rel->attr_widths - rel->min_attr;
	double width = get_rel_data_width(table, widths);
	double rows = Max(rel->tuples, 1);
	double raw = rows * Min(width + ENTRY_OVERHEAD, SKV_MAX_ENTRY_SIZE);
	double locator_raw = ENTRY_OVERHEAD * rows;
	Bitmapset *columns = columns_read(rel);
	bool whole_row = bms_is_member(-FirstLowInvalidHeapAttributeNumber, columns);
	SkvRemotePart remote = skv_remote_part(table, rows);
	SkvTableOptions options;
	SkvReadCost so_far;
	Cost per_byte;
	Cost per_pack;

	skv_table_options(table, &options);
	per_byte = cpu_operator_cost / bytes_per_operator[options.policy.codec];
	if (options.policy.codec != SKV_CODEC_NONE)
		per_byte *= 1 - SHARED_SAVING * share_that_fits(table, SKV_OPENED_SECTION, raw);
	target->shared_rows =
		SHARED_HITS * share_that_fits(table, SKV_OPENED_ROW, raw + rows * SHARED_ROW_OVERHEAD);
	target->packs = ceil(raw / options.policy.pack_size);
	per_pack = per_byte * raw / target->packs;
	target->locator_packs = ceil(locator_raw / Min(options.policy.pack_size, LOCATOR_PACK_SIZE));
	target->locator_pack =
		target->key.ncolumns > 0 ? per_byte * locator_raw / target->locator_packs : 0;

	so_far = (SkvReadCost){.per_pack = FIXED_SHARE * per_pack};
	target->needed = target->leading = so_far;
	for (int attnum = 1; attnum <= rel->max_attr; attnum++)
	{
		SkvReadCost column = {.per_pack =
								  (1 - FIXED_SHARE) * per_pack * widths[attnum] / Max(width, 1),
							  .per_row = VALUE_OPERATORS * cpu_operator_cost};
		bool is_local = is_key_column(&target->key, attnum);

		if (TupleDescAttr(RelationGetDescr(table), attnum - 1)->attisdropped)
			continue;
		so_far.per_pack += column.per_pack;
		so_far.per_row += column.per_row;
		if (!is_local)
			so_far.remote = remote;
		if (whole_row || bms_is_member(attnum - FirstLowInvalidHeapAttributeNumber, columns))
		{
			target->needed.per_pack += column.per_pack;
			target->needed.per_row += column.per_row;
			if (!is_local)
				target->needed.remote = remote;
			target->leading = so_far;
		}
	}
}

/* How many packs are opened to reach `touches` entries, if they are scattered or adjacent. */
static double
packs_opened(double touches, double rows, double packs, double correlation)
{
	double adjacent = ceil(touches / Max(rows, 1) * packs);
	double misses = touches * Max(0, 1 - CACHED_PACKS / packs);
	double scattered = Max(misses, Min(touches, Min(packs, CACHED_PACKS)));

	return scattered + correlation * correlation * (Min(adjacent, scattered) - scattered);
}

/* How closely an index's order follows that of the row tree, from -1 to 1. */
static double
index_correlation(const SkvScanTarget *target, IndexPath *path)
{
	IndexOptInfo *index = path->indexinfo;
	Cost startup;
	Cost total;
	Selectivity selectivity;
	double correlation;
	double pages;

	if (target->key.ncolumns > 0 && index->indexkeys[0] == target->key.columns[0].attnum)
		return 1;
	((amcostestimate_function) index->amcostestimate)(target->root, path, 1, &startup, &total,
													  &selectivity, &correlation, &pages);
	return correlation;
}

/* The cost of fetching a share of the rows by TID, beyond that of their version tuples. */
static Cost
fetch_cost(const SkvScanTarget *target, Selectivity share, double row_correlation,
		   double locator_correlation)
{
	double rows = target->rel->tuples;
	double fetches = clamp_row_est(share * rows);
	int descents = target->key.ncolumns > 0 ? 2 : 1;
	Cost shared = fetches * SHARED_ROW_OPERATORS * cpu_operator_cost;
	Cost sought =
		fetches * descents * DESCENT_OPERATORS * cpu_operator_cost +
		target->leading.per_pack * packs_opened(fetches, rows, target->packs, row_correlation) +
		target->locator_pack *
			packs_opened(fetches, rows, target->locator_packs, locator_correlation);
	Cost scattered = skv_remote_scatter_cost(target->leading.remote, fetches);
	Cost adjacent = Min(skv_remote_run_cost(target->leading.remote, share), scattered);

	return fetches * target->leading.per_row + sought + target->shared_rows * (shared - sought) +
		   scattered + row_correlation * row_correlation * (adjacent - scattered);
}

/* What the server left out of a path's total cost. */
static Cost
surcharge(const SkvScanTarget *target, Path *path)
{
	RelOptInfo *rel = target->rel;

	/* The extra operator lets a search win on an empty table, whose plan may outlive that state. */
	if (path->pathtype == T_SeqScan)
		return target->packs * target->leading.per_pack + rel->tuples * target->leading.per_row +
			   skv_remote_run_cost(target->leading.remote, 1) + cpu_operator_cost;
	if (IsA(path, IndexPath))
	{
		IndexPath *scan = (IndexPath *) path;
		double correlation = index_correlation(target, scan);
		double share = scan->indexselectivity;

		if (path->pathtype == T_IndexOnlyScan)
			return (1 - rel->allvisfrac) * fetch_cost(target, share, correlation, correlation);
		return fetch_cost(target, share, correlation, correlation);
	}
	if (IsA(path, BitmapHeapPath))
	{
		Path *bitmap = ((BitmapHeapPath *) path)->bitmapqual;
		double correlation = target->key.ncolumns == 0;
		Selectivity share;
		Cost unused;

		/* Heap order is nearly that of row ids. */
		cost_bitmap_tree_node(bitmap, &unused, &share);
		if (target->key.ncolumns > 0 && IsA(bitmap, IndexPath))
			correlation = index_correlation(target, (IndexPath *) bitmap);
		return fetch_cost(target, share, correlation, 1);
	}
	return fetch_cost(target, path->rows / Max(rel->tuples, 1), 0, 1);
}

static void
correct_cost(const SkvScanTarget *target, Path *path)
{
	/*
	 * A parallel scan counts the work of one process; the leader does about half a share.  Fetches
	 * are not shared out, as heap's reads are not, or a guessed selectivity would start workers.
	 */
	Cost extra = surcharge(target, path) /
				 (path->pathtype == T_SeqScan ? Max(1, path->parallel_workers + 0.5) : 1);

	path->total_cost += extra;
	path->startup_cost += Min(extra, target->leading.per_pack);
}

void
skv_correct_costs(const SkvScanTarget *target, bool sequential_scan_possible)
{
	RelOptInfo *rel = target->rel;
	List *paths = rel->pathlist;
	List *partial_paths = rel->partial_pathlist;
	ListCell *cell;

	/* The sequential scan may have been discarded for a path that now proves dearer. */
	if (sequential_scan_possible)
		paths = lappend(paths, create_seqscan_path(target->root, rel, rel->lateral_relids, 0));

	rel->pathlist = NIL;
	rel->partial_pathlist = NIL;
	foreach (cell, paths)
	{
		correct_cost(target, lfirst(cell));
		add_path(rel, lfirst(cell));
	}
	foreach (cell, partial_paths)
	{
		correct_cost(target, lfirst(cell));
		add_partial_path(rel, lfirst(cell));
	}
}

/* The first page of each range is a random read; no range costs more than the whole table. */
static Cost
page_cost(const SkvScanTarget *target, const SkvScanExtent *extent, double share)
{
	RelOptInfo *rel = target->rel;
	double pages = share * rel->pages;
	double random_cost;
	double sequential_cost;
	double seeks = 0;

	get_tablespace_page_costs(rel->reltablespace, &random_cost, &sequential_cost);
	if (extent->ranges > 0)
		seeks = index_pages_fetched(extent->ranges * extent->loops, rel->pages, 0, target->root) /
				extent->loops;
	if (extent->loops > 1)
		pages = Min(pages,
					index_pages_fetched(ceil(pages) * extent->loops, rel->pages, 0, target->root) /
						extent->loops);
	return Min(seeks * random_cost + Max(0, pages - seeks) * sequential_cost,
			   rel->pages * sequential_cost);
}

/* Ranges ascend, so many of them cost no more than reading on from each to the next. */
static Cost
request_cost(const SkvScanTarget *target, const SkvScanExtent *extent, double share)
{
	SkvRemotePart remote = target->needed.remote;
	Cost seeks = skv_remote_scatter_cost(remote, extent->ranges * extent->loops) / extent->loops;

	if (extent->loops > 1 && extent->ranges > 0)
		return seeks + skv_remote_run_cost(remote, share) - skv_remote_run_cost(remote, 0);
	return Min(Max(seeks, skv_remote_run_cost(remote, share)), skv_remote_run_cost(remote, 1));
}

void
skv_cost_pack_scan(const SkvScanTarget *target, const SkvScanExtent *extent, Path *path)
{
	double share = extent->ranges > 0 ? Min(1, extent->rows / Max(target->rel->tuples, 1)) : 1;
	double seeks = extent->ranges * extent->loops;
	double packs = share * target->packs;
	QualCost filter;

	/* The ranges of one scan ascend, so it opens no pack twice. */
	if (seeks > 0)
		packs += packs_opened(seeks, seeks, target->packs, 0) / extent->loops;
	packs = Min(packs, target->packs);

	cost_qual_eval(&filter, extent->filter, target->root);
	path->startup_cost =
		filter.startup + path->pathtarget->cost.startup + Min(packs, 1) * target->needed.per_pack;
	path->total_cost =
		path->startup_cost + Max(packs - 1, 0) * target->needed.per_pack +
		page_cost(target, extent, share) + request_cost(target, extent, share) +
		extent->ranges * Min(DESCENT_OPERATORS, target->rel->tuples / 2) * cpu_operator_cost +
		extent->rows * (cpu_tuple_cost + target->needed.per_row + filter.per_tuple) +
		path->rows * path->pathtarget->cost.per_tuple;
}
