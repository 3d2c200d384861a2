/*
 * inspect.c
 *		SQL functions that describe the storage of securekv tables.
 *
 * A packID is a value from a row, so listing packs takes the right to read
 * every row.  Counts and sizes are also open to those who may read statistics.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/relation.h"
#include "catalog/index.h"
#include "catalog/pg_authid.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/rls.h"

#include "cascade/rekey.h"
#include "index/index.h"
#include "keyring/upkeep.h"
#include "maintain/requests.h"
#include "sql/privileges.h"
#include "table/access.h"
#include "table/companion.h"
#include "table/dropped.h"
#include "table/layout.h"
#include "table/purge.h"
#include "table/stubs.h"
#include "tree/census.h"

PG_FUNCTION_INFO_V1(securekv_packs);
PG_FUNCTION_INFO_V1(securekv_cascade);
PG_FUNCTION_INFO_V1(securekv_table_policy);
PG_FUNCTION_INFO_V1(securekv_table_totals);
PG_FUNCTION_INFO_V1(securekv_table_remote_bytes);
PG_FUNCTION_INFO_V1(securekv_table_pending);

typedef struct PackListing
{
	ReturnSetInfo *result;
	Relation table;
	SkvPackKey key;
	TupleDesc key_row;	   /* for a key of several columns */
	MemoryContext scratch; /* reset after each pack */
} PackListing;

typedef struct Totals
{
	int64 packs;
	int64 unmerged_rows;
	int64 raw_bytes;
	int64 stored_bytes;
} Totals;

static bool
may_read(Oid table)
{
	bool missing = false;

	return pg_class_aclcheck_ext(table, GetUserId(), ACL_SELECT, &missing) == ACLCHECK_OK;
}

static bool
may_count(Oid table)
{
	return has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) ||
		   (may_read(table) && check_enable_rls(table, InvalidOid, true) != RLS_ENABLED);
}

/* Opens a securekv table, or else an index if `index_too`. */
static Relation
open_ours(Oid relid, bool index_too)
{
	Relation rel = relation_open(relid, AccessShareLock);
	bool is_index = rel->rd_rel->relkind == RELKIND_INDEX;

	if (is_index ? !index_too || !skv_is_our_index(rel) : !skv_is_our_table(rel))
		ereport(ERROR,
				(errcode(ERRCODE_WRONG_OBJECT_TYPE),
				 index_too ? errmsg("\"%s\" is not a securekv table or index",
									RelationGetRelationName(rel))
						   : errmsg("\"%s\" is not a securekv table", RelationGetRelationName(rel)),
				 RELKIND_HAS_PARTITIONS(rel->rd_rel->relkind)
					 ? errhint("Ask about each of its partitions, which pg_partition_tree() lists.")
					 : 0));
	if (RELATION_IS_OTHER_TEMP(rel))
		ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
						errmsg("cannot access temporary tables of other sessions")));
	return rel;
}

/* For the view: NULL if the table has just been dropped, or has changed its method. */
static Relation
try_open_table(Oid relid)
{
	Relation table = try_relation_open(relid, AccessShareLock);

	if (table == NULL || (skv_is_our_table(table) && !RELATION_IS_OTHER_TEMP(table)))
		return table;
	relation_close(table, AccessShareLock);
	return NULL;
}

static TupleDesc
describe_key_row(Relation table, const SkvPackKey *key)
{
	TupleDesc row = CreateTemplateTupleDesc(key->ncolumns);

	for (int i = 0; i < key->ncolumns; i++)
		TupleDescCopyEntry(row, (AttrNumber) (i + 1), RelationGetDescr(table),
						   key->columns[i].attnum);
	return BlessTupleDesc(row);
}

/* A key as text: one value, a row of several, or with no pack key the row id.  NULL for NULL. */
static char *
format_pack_id(const PackListing *listing, SkvRef first)
{
	SkvDatumSpace space = {.context = CurrentMemoryContext};
	Datum values[INDEX_MAX_KEYS];
	bool nulls[INDEX_MAX_KEYS];
	Oid output;
	bool is_varlena;

	if (listing->key.ncolumns < 1)
		return psprintf(UINT64_FORMAT, skv_row_id(first, 0));
	for (int i = 0; i < listing->key.ncolumns; i++)
	{
		Form_pg_attribute column = TupleDescAttr(listing->key_row, i);
		SkvField field = skv_ref_field(first, i);

		nulls[i] = field.data == NULL;
		values[i] = nulls[i] ? 0
							 : skv_key_field_to_datum(
								   field, (SkvShape){column->attlen, column->attbyval}, &space);
	}
	if (listing->key.ncolumns > 1)
		return DatumGetCString(OidFunctionCall1(
			F_RECORD_OUT, HeapTupleGetDatum(heap_form_tuple(listing->key_row, values, nulls))));
	getTypeOutputInfo(TupleDescAttr(listing->key_row, 0)->atttypid, &output, &is_varlena);
	return nulls[0] ? NULL : OidOutputFunctionCall(output, values[0]);
}

static void
list_pack(void *arg, const SkvPackInfo *info)
{
	PackListing *listing = arg;
	MemoryContext caller = MemoryContextSwitchTo(listing->scratch);
	char *pack_id = format_pack_id(listing, (SkvRef){info->pack, 0});
	Datum values[] = {
		PointerGetDatum(cstring_to_text_with_len((const char *) info->label, SKV_LABEL_SIZE)),
		pack_id ? CStringGetTextDatum(pack_id) : 0,
		Int32GetDatum(skv_pack_count(info->pack)),
		Int32GetDatum((int32) skv_pack_raw_size(info->pack)),
		Int32GetDatum((int32) info->stored_size),
		BoolGetDatum(info->unmerged),
		Int64GetDatum(info->block)};
	bool nulls[lengthof(values)] = {false, pack_id == NULL};

	tuplestore_putvalues(listing->result->setResult, listing->result->setDesc, values, nulls);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(listing->scratch);
}

Datum
securekv_packs(PG_FUNCTION_ARGS)
{
	PackListing listing = {.result = (ReturnSetInfo *) fcinfo->resultinfo};
	SkvCompanion *companion;

	skv_require_all_rows(PG_GETARG_OID(0));
	listing.table = open_ours(PG_GETARG_OID(0), false);
	InitMaterializedSRF(fcinfo, 0);
	if (skv_stored_pack_key(listing.table, &listing.key))
	{
		listing.key_row = describe_key_row(listing.table, &listing.key);
		listing.scratch = AllocSetContextCreate(CurrentMemoryContext, "securekv pack listing",
												ALLOCSET_SMALL_SIZES);
		companion = skv_companion_open(listing.table);
		skv_tree_census(&companion->trees[SKV_ROWS], list_pack, &listing);
		skv_companion_close(companion);
		MemoryContextDelete(listing.scratch);
	}
	relation_close(listing.table, AccessShareLock);
	return (Datum) 0;
}

Datum
securekv_cascade(PG_FUNCTION_ARGS)
{
	ReturnSetInfo *result = (ReturnSetInfo *) fcinfo->resultinfo;
	Oid relid = PG_GETARG_OID(0);
	Oid indexed = IndexGetRelation(relid, true);
	Oid table = OidIsValid(indexed) ? indexed : relid;
	SkvCascadeLevel levels[SKV_CASCADE_LEVELS];
	Relation rel;
	Relation storage;
	SkvFile file;
	int nlevels;

	if (!may_count(table))
		skv_require_all_rows(table);
	rel = open_ours(relid, true);
	storage =
		relation_open(OidIsValid(indexed) ? relid : rel->rd_rel->reltoastrelid, AccessShareLock);
	skv_file_init(&file, storage);
	nlevels = skv_file_exists(&file) ? skv_file_describe(&file, levels) : 0;
	relation_close(storage, AccessShareLock);
	relation_close(rel, AccessShareLock);

	InitMaterializedSRF(fcinfo, 0);
	for (int i = 0; i < nlevels; i++)
	{
		Datum values[] = {Int32GetDatum(i + 1), Int64GetDatum(levels[i].nodes),
						  Int64GetDatum(levels[i].keys), Int64GetDatum(levels[i].stale_nodes)};
		bool nulls[lengthof(values)] = {false};

		tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
	}
	return (Datum) 0;
}

/* A result row, with no NULLs. */
static Datum
make_row(FunctionCallInfo fcinfo, Datum *values, int count)
{
	TupleDesc row;

	if (get_call_result_type(fcinfo, NULL, &row) != TYPEFUNC_COMPOSITE || row->natts != count)
		elog(ERROR, "function is not declared to return %d columns", count);
	return HeapTupleGetDatum(
		heap_form_tuple(BlessTupleDesc(row), values, palloc0(count * sizeof(bool))));
}

Datum
securekv_table_policy(PG_FUNCTION_ARGS)
{
	Relation table = try_open_table(PG_GETARG_OID(0));
	SkvTableOptions options;
	Datum values[2];

	if (table == NULL)
		PG_RETURN_NULL();
	skv_table_options(table, &options);
	relation_close(table, AccessShareLock);
	values[0] = CStringGetTextDatum(options.policy.append ? "append" : "generic");
	values[1] = CStringGetTextDatum(skv_codec_name(options.policy.codec));
	return make_row(fcinfo, values, lengthof(values));
}

static void
count_pack(void *arg, const SkvPackInfo *info)
{
	Totals *totals = arg;

	totals->packs++;
	totals->unmerged_rows += info->unmerged ? skv_pack_count(info->pack) : 0;
	totals->raw_bytes += (int64) skv_pack_raw_size(info->pack);
	totals->stored_bytes += (int64) info->stored_size;
}

Datum
securekv_table_totals(PG_FUNCTION_ARGS)
{
	Relation table = may_count(PG_GETARG_OID(0)) ? try_open_table(PG_GETARG_OID(0)) : NULL;
	Totals totals = {0};
	SkvCompanion *companion;
	Datum values[4];

	if (table == NULL)
		PG_RETURN_NULL();
	companion = skv_companion_open(table);
	skv_tree_census(&companion->trees[SKV_ROWS], count_pack, &totals);
	skv_companion_close(companion);
	relation_close(table, AccessShareLock);
	values[0] = Int64GetDatum(totals.packs);
	values[1] = Int64GetDatum(totals.unmerged_rows);
	values[2] = Int64GetDatum(totals.raw_bytes);
	values[3] = Int64GetDatum(totals.stored_bytes);
	return make_row(fcinfo, values, lengthof(values));
}

static bool
add_length(void *sum, const SkvStub *stub)
{
	*(int64 *) sum += stub->extent.length;
	return true;
}

Datum
securekv_table_remote_bytes(PG_FUNCTION_ARGS)
{
	Relation table = may_count(PG_GETARG_OID(0)) ? try_open_table(PG_GETARG_OID(0)) : NULL;
	SkvCompanion *companion;
	int64 bytes = 0;

	if (table == NULL)
		PG_RETURN_NULL();
	companion = skv_companion_open(table);
	(void) skv_visit_stubs(companion, add_length, &bytes);
	skv_companion_close(companion);
	relation_close(table, AccessShareLock);
	PG_RETURN_INT64(bytes);
}

/* Whether the store still opens rows that a rekey has covered, or files that the table has lost. */
static bool
store_opens_dead_data(SkvCompanion *companion)
{
	uint64 needed = skv_requests_generation_to_erase(RelationGetRelid(companion->table));
	SkvCompanionFacts facts;
	SkvKeyringStatus status;

	skv_companion_facts(companion, &facts);
	needed = Max(needed, facts.erased_by);
	return needed > 0 && skv_keyring_status(&status) && status.erased_before < needed;
}

Datum
securekv_table_pending(PG_FUNCTION_ARGS)
{
	Relation table = may_count(PG_GETARG_OID(0)) ? try_open_table(PG_GETARG_OID(0)) : NULL;
	SkvCompanion *companion;
	int64 pending;

	if (table == NULL)
		PG_RETURN_NULL();

	/* In this order, a row that is purged meanwhile is counted twice rather than never. */
	pending = skv_table_count_dead(table);
	pending += skv_table_purged_rows(table);
	companion = skv_companion_open(table);
	pending += skv_has_dropped_values(companion) ? 1 : 0;
	if (pending == 0 && store_opens_dead_data(companion))
		pending = 1;
	skv_companion_close(companion);
	relation_close(table, AccessShareLock);
	PG_RETURN_INT64(pending);
}
