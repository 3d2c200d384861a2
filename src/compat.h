/*
 * compat.h
 *		Everything that differs between the versions of PostgreSQL.
 *
 * No other file tests PG_VERSION_NUM, but for the other compat_*.h.
 */
#ifndef SKV_COMPAT_H
#define SKV_COMPAT_H

#if PG_VERSION_NUM >= 160000
#include "varatt.h"
#endif

#ifndef pg_attribute_noreturn
#define pg_attribute_noreturn() __attribute__((noreturn))
#endif

/* Newer servers have no old_snapshot_threshold. */
#if PG_VERSION_NUM >= 170000
#define skv_snapshots_expire() false
#define skv_test_for_old_snapshot(snapshot, rel, page) ((void) 0)
#else
#define skv_snapshots_expire() (old_snapshot_threshold >= 0)
#define skv_test_for_old_snapshot(snapshot, rel, page) TestForOldSnapshot(snapshot, rel, page)
#endif

/* Whether a subcommand of ALTER TABLE drops a column's indexes and defines them anew. */
#if PG_VERSION_NUM >= 170000
#define skv_redefines_indexes(subtype)                                                             \
	((subtype) == AT_AlterColumnType || (subtype) == AT_SetExpression)
#else
#define skv_redefines_indexes(subtype) ((subtype) == AT_AlterColumnType)
#endif

/* The last initializer of a TupleTableSlotOps. */
#if PG_VERSION_NUM >= 170000
#define SKV_SLOT_OWNERSHIP_TEST(function) .is_current_xact_tuple = (function)
#else
#define SKV_SLOT_OWNERSHIP_TEST(function)
#endif

#define SKV_PARTITIONED_TABLES_HAVE_METHODS (PG_VERSION_NUM >= 170000)

#if PG_VERSION_NUM >= 170000
#define skv_in_background_worker() AmBackgroundWorkerProcess()
#define skv_in_autovacuum() AmAutoVacuumWorkerProcess()
#define skv_check_may_refresh RangeVarCallbackMaintainsTable
#else
#define skv_in_background_worker() IsBackgroundWorker
#define skv_in_autovacuum() IsAutoVacuumWorkerProcess()
#define skv_check_may_refresh RangeVarCallbackOwnsTable
#endif

#if PG_VERSION_NUM >= 160000
#define skv_next_sorted_datum(sort, value, isnull)                                                 \
	tuplesort_getdatum(sort, true, true, value, isnull, NULL)
#else
#define skv_next_sorted_datum(sort, value, isnull)                                                 \
	tuplesort_getdatum(sort, true, value, isnull, NULL)
#endif

#if PG_VERSION_NUM >= 170000
#define skv_estimate_array_length(root, array) estimate_array_length(root, array)
#else
#define skv_estimate_array_length(root, array) estimate_array_length(array)
#endif

/* Makes expressions refer to a partition in place of its topmost parent. */
#if PG_VERSION_NUM >= 160000
#define skv_adjust_to_child(root, node, child)                                                     \
	adjust_appendrel_attrs_multilevel(root, node, child, (child)->top_parent)
#else
#define skv_adjust_to_child(root, node, child)                                                     \
	adjust_appendrel_attrs_multilevel(root, node, (child)->relids, (child)->top_parent_relids)
#endif

#if PG_VERSION_NUM >= 160000
#define skv_owns_relation(relid, role) object_ownercheck(RelationRelationId, relid, role)
#else
#define skv_owns_relation(relid, role) pg_class_ownercheck(relid, role)
#endif

#if PG_VERSION_NUM >= 160000
#include "storage/relfilelocator.h"
typedef RelFileLocator SkvFileLocator;
#define skv_relation_locator(rel) ((rel)->rd_locator)
#define skv_locator_database(locator) ((locator).dbOid)
#define skv_locator_number(locator) ((locator).relNumber)
#define skv_mapped_file_number RelationMapOidToFilenumberForDatabase
#define skv_same_locator(a, b) RelFileLocatorEquals(a, b)
#define skv_first_new_file_subid(rel) ((rel)->rd_firstRelfilelocatorSubid)
#define skv_last_new_file_subid(rel) ((rel)->rd_newRelfilelocatorSubid)
#define SKV_SET_NEW_FILE relation_set_new_filelocator
#define skv_give_new_file(rel, persistence) RelationSetNewRelfilenumber(rel, persistence)
#else
#include "storage/relfilenode.h"
typedef RelFileNode SkvFileLocator;
#define skv_relation_locator(rel) ((rel)->rd_node)
#define skv_locator_database(locator) ((locator).dbNode)
#define skv_locator_number(locator) ((locator).relNode)
#define skv_mapped_file_number RelationMapOidToFilenodeForDatabase
#define skv_same_locator(a, b) RelFileNodeEquals(a, b)
#define skv_first_new_file_subid(rel) ((rel)->rd_firstRelfilenodeSubid)
#define skv_last_new_file_subid(rel) ((rel)->rd_newRelfilenodeSubid)
#define SKV_SET_NEW_FILE relation_set_new_filenode
#define skv_give_new_file(rel, persistence) RelationSetNewRelfilenode(rel, persistence)
#endif

#if PG_VERSION_NUM >= 170000
#define skv_reindex_index(index, persistence, params)                                              \
	reindex_index(NULL, index, false, persistence, params)
#else
#define skv_reindex_index(index, persistence, params)                                              \
	reindex_index(index, false, persistence, params)
#endif

#if PG_VERSION_NUM >= 170000
#define SKV_NO_PROCESS INVALID_PROC_NUMBER
#define skv_local_transaction_id() (MyProc->vxid.lxid)
#else
#define SKV_NO_PROCESS InvalidBackendId
#define skv_local_transaction_id() (MyProc->lxid)
#endif

#if PG_VERSION_NUM >= 160000
#define skv_live_tuples(counts) ((counts)->live_tuples)
#define skv_dead_tuples(counts) ((counts)->dead_tuples)
#else
#define skv_live_tuples(counts) ((counts)->n_live_tuples)
#define skv_dead_tuples(counts) ((counts)->n_dead_tuples)
#endif

/* How ANALYZE is told a column's statistics target, which is negative for the default. */
#if PG_VERSION_NUM >= 170000
#define skv_set_statistics_target(stats, target) ((stats)->attstattarget = (target))
#else
#define skv_set_statistics_target(stats, target)                                                   \
	((stats)->attr = palloc0(ATTRIBUTE_FIXED_PART_SIZE), (stats)->attr->attstattarget = (target))
#endif

#if PG_VERSION_NUM >= 160000
#define skv_map_columns_by_name(from, to) build_attrmap_by_name(from, to, false)
#else
#define skv_map_columns_by_name(from, to) build_attrmap_by_name(from, to)
#endif

/* Newer servers run the expressions of indexes under a fixed search_path. */
#if PG_VERSION_NUM >= 170000
#define skv_restrict_search_path() RestrictSearchPath()
#else
#define skv_restrict_search_path() ((void) 0)
#endif

/* Whether the executor leaves it to a table's method to go through a bitmap. */
#define SKV_TABLE_METHODS_READ_BITMAPS (PG_VERSION_NUM >= 180000)

/* Whether a valid collation sorts bytewise. */
#if PG_VERSION_NUM >= 180000
#define skv_collation_is_c(collation) (pg_newlocale_from_collation(collation)->collate_is_c)
#else
#define skv_collation_is_c(collation) lc_collate_is_c(collation)
#endif

/* Newer servers count the time that VACUUM sleeps apart from the time that ANALYZE does. */
#if PG_VERSION_NUM >= 180000
#define skv_vacuum_delay_point() vacuum_delay_point(false)
#define skv_analyze_delay_point() vacuum_delay_point(true)
#else
#define skv_vacuum_delay_point() vacuum_delay_point()
#define skv_analyze_delay_point() vacuum_delay_point()
#endif

/* The parameters of a slot's copy_minimal_tuple after the slot, and those as arguments. */
#if PG_VERSION_NUM >= 180000
#define SKV_MINIMAL_TUPLE_PARAMETERS , Size extra
#define SKV_MINIMAL_TUPLE_ARGUMENTS , extra
#else
#define SKV_MINIMAL_TUPLE_PARAMETERS
#define SKV_MINIMAL_TUPLE_ARGUMENTS
#endif

#if PG_VERSION_NUM >= 180000
#define skv_name_scanned_table(shared, table) ((shared)->phs_locator = (table)->rd_locator)
#define skv_index_beginscan(table, index, snapshot, nkeys)                                         \
	index_beginscan(table, index, snapshot, NULL, nkeys, 0)
#else
#define skv_name_scanned_table(shared, table) ((shared)->phs_relid = RelationGetRelid(table))
#define skv_index_beginscan(table, index, snapshot, nkeys)                                         \
	index_beginscan(table, index, snapshot, nkeys, 0)
#endif

/* Rewrites a table as VACUUM FULL does.  The caller has its strongest lock, but has closed it. */
#if PG_VERSION_NUM >= 180000
#define skv_rewrite_table(relid, params)                                                           \
	cluster_rel(relation_open(relid, NoLock), InvalidOid, params)
#else
#define skv_rewrite_table(relid, params) cluster_rel(relid, InvalidOid, params)
#endif

/* Whether a column is generated as it is read, so that rows have NULL in its place. */
#if PG_VERSION_NUM >= 180000
#define skv_is_virtual(attribute) ((attribute)->attgenerated == ATTRIBUTE_GENERATED_VIRTUAL)
#else
#define skv_is_virtual(attribute) false
#endif

/* Counts a descent of an index scan, and one that skips.  Older servers' btrees do not skip. */
#if PG_VERSION_NUM >= 180000
#define skv_count_index_search(scan)                                                               \
	do                                                                                             \
	{                                                                                              \
		pgstat_count_index_scan((scan)->indexRelation);                                            \
		if ((scan)->instrument != NULL)                                                            \
			(scan)->instrument->nsearches++;                                                       \
	} while (0)
#define skv_count_index_skip(scan) skv_count_index_search(scan)
#else
#define skv_count_index_search(scan) pgstat_count_index_scan((scan)->indexRelation)
#define skv_count_index_skip(scan) ((void) 0)
#endif

/* Tells newer servers that an index method's operators mean what btree's do. */
#if PG_VERSION_NUM >= 180000
#define skv_compare_as_btree(routine)                                                              \
	((routine)->amconsistentequality = (routine)->amconsistentordering = true,                     \
	 (routine)->amtranslatestrategy = bttranslatestrategy,                                         \
	 (routine)->amtranslatecmptype = bttranslatecmptype)
#else
#define skv_compare_as_btree(routine) ((void) 0)
#endif

#endif
