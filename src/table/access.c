/*
 * access.c
 *		The securekv table access method: its routines, and those about storage and size.
 *
 * The table's main fork is a heap of version tuples.  Its companion takes the
 * TOAST slot and has this method too, so core creates, drops, truncates, moves
 * and measures the two together.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "optimizer/plancat.h"
#include "postmaster/bgworker.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "base/preload.h"
#include "compat.h"
#include "index/index.h"
#include "remote/ring.h"
#include "table/access.h"
#include "table/analyze.h"
#include "table/bitmap.h"
#include "table/build.h"
#include "table/exits.h"
#include "table/fetch.h"
#include "table/large.h"
#include "table/modify.h"
#include "table/moved.h"
#include "table/pglogical.h"
#include "table/scan.h"

/* Heap takes a table that has never been vacuumed to have this many pages at least. */
#define UNVACUUMED_PAGES 10

static const TableAmRoutine routine;

const TableAmRoutine *
skv_table_routine(void)
{
	return &routine;
}

bool
skv_is_our_table(Relation rel)
{
	return rel->rd_tableam == &routine && rel->rd_rel->relkind != RELKIND_TOASTVALUE;
}

bool
skv_is_companion(Relation rel)
{
	return rel->rd_tableam == &routine && rel->rd_rel->relkind == RELKIND_TOASTVALUE;
}

static const TupleTableSlotOps *
slot_callbacks(Relation rel)
{
	if (unlikely(MyBgworkerEntry != NULL))
		skv_pglogical_meet_worker();
	return &skv_slot_ops;
}

static void
set_new_filenode(Relation rel, const SkvFileLocator *node, char persistence,
				 TransactionId *frozen_xid, MultiXactId *min_multi)
{
	skv_require_preload();
	GetHeapamTableAmRoutine()->SKV_SET_NEW_FILE(rel, node, persistence, frozen_xid, min_multi);
}

static void
truncate_in_place(Relation rel)
{
	GetHeapamTableAmRoutine()->relation_nontransactional_truncate(rel);
}

static void
copy_data(Relation rel, const SkvFileLocator *node)
{
	skv_note_move(rel, node);
	GetHeapamTableAmRoutine()->relation_copy_data(rel, node);
}

static bool
needs_companion(Relation rel)
{
	return true;
}

static Oid
companion_method(Relation rel)
{
	return rel->rd_rel->relam;
}

static BlockNumber
companion_pages(Relation table)
{
	BlockNumber pages;
	SkvFile file;

	if (skv_is_companion(table) || !OidIsValid(table->rd_rel->reltoastrelid))
		return 0;
	skv_companion_file_open(table, &file);
	pages = RelationGetNumberOfBlocks(file.rel);
	skv_companion_file_close(&file);

	/* The metapage and the other roots are there whatever the table holds. */
	return pages > SKV_COMPANION_TREES ? pages - SKV_COMPANION_TREES : 0;
}

/* The version tuples tell the number of rows; a scan also reads the companion. */
static void
estimate_size(Relation rel, int32 *widths, BlockNumber *pages, double *tuples, double *all_visible)
{
	GetHeapamTableAmRoutine()->relation_estimate_size(rel, widths, pages, tuples, all_visible);
	if (*pages == 0)
		return;
	if (rel->rd_rel->reltuples < 0 || rel->rd_rel->relpages == 0)
	{
		BlockNumber filled = RelationGetNumberOfBlocks(rel);
		int per_page =
			SKV_VERSIONS_PER_PAGE * RelationGetFillFactor(rel, HEAP_DEFAULT_FILLFACTOR) / 100;
		double rows = (double) filled * per_page;

		/* Heap's guess for a small new table is kept, so that it gets the same plans. */
		*tuples =
			filled < UNVACUUMED_PAGES && rel->rd_rel->reltuples < 0 ? Max(*tuples, rows) : rows;
		if (filled <= 1)
			return;
	}
	*pages += companion_pages(rel);
}

static const TableAmRoutine routine = {
	.type = T_TableAmRoutine,
	.slot_callbacks = slot_callbacks,

	.scan_begin = skv_scan_begin,
	.scan_end = skv_scrubbed_scan_end,
	.scan_rescan = skv_scan_rescan,
	.scan_getnextslot = skv_scan_getnextslot,
	.scan_set_tidrange = skv_scan_set_tidrange,
	.scan_getnextslot_tidrange = skv_scan_getnextslot_tidrange,
	SKV_BITMAP_CALLBACKS,
	.scan_sample_next_block = skv_scan_sample_next_block,
	.scan_sample_next_tuple = skv_scan_sample_next_tuple,
	.scan_analyze_next_block = skv_scan_analyze_next_block,
	.scan_analyze_next_tuple = skv_scan_analyze_next_tuple,

	.parallelscan_estimate = skv_parallelscan_estimate,
	.parallelscan_initialize = skv_parallelscan_initialize,
	.parallelscan_reinitialize = skv_parallelscan_reinitialize,

	.index_fetch_begin = skv_index_fetch_begin,
	.index_fetch_reset = skv_index_fetch_reset,
	.index_fetch_end = skv_index_fetch_end,
	.index_fetch_tuple = skv_index_fetch_tuple,
	.index_delete_tuples = heap_index_delete_tuples,
	.index_build_range_scan = skv_index_build_range_scan,
	.index_validate_scan = skv_scrubbed_index_validate_scan,

	.tuple_fetch_row_version = skv_tuple_fetch_row_version,
	.tuple_tid_valid = skv_tuple_tid_valid,
	.tuple_get_latest_tid = skv_tuple_get_latest_tid,
	.tuple_satisfies_snapshot = skv_tuple_satisfies_snapshot,
	.tuple_lock = skv_tuple_lock,

	.tuple_insert = skv_tuple_insert,
	.tuple_insert_speculative = skv_tuple_insert_speculative,
	.tuple_complete_speculative = skv_tuple_complete_speculative,
	.multi_insert = skv_multi_insert,
	.tuple_delete = skv_tuple_delete,
	.tuple_update = skv_tuple_update,
	.finish_bulk_insert = skv_scrubbed_finish_bulk_insert,

	.SKV_SET_NEW_FILE = set_new_filenode,
	.relation_nontransactional_truncate = truncate_in_place,
	.relation_copy_data = copy_data,
	.relation_copy_for_cluster = skv_scrubbed_relation_copy_for_cluster,
	.relation_vacuum = skv_scrubbed_relation_vacuum,
	.relation_size = table_block_relation_size,
	.relation_needs_toast_table = needs_companion,
	.relation_toast_am = companion_method,
	.relation_fetch_toast_slice = skv_relation_fetch_toast_slice,
	.relation_estimate_size = estimate_size,
};

PG_FUNCTION_INFO_V1(securekv_table_handler);

Datum
securekv_table_handler(PG_FUNCTION_ARGS)
{
	PG_RETURN_POINTER(&routine);
}

static void
policy_of_table(Relation table, SkvPackPolicy *policy)
{
	SkvTableOptions options;

	skv_table_options(table, &options);
	*policy = options.policy;
}

void
skv_table_init(void)
{
	skv_options_init();
	skv_ring_init();
	skv_index_policy_hook = policy_of_table;
}
