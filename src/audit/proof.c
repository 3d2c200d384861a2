/*
 * proof.c
 *		Making a row's proof from its own range and the stored tree over the ranges.
 */
#include "postgres.h"

#include "access/tableam.h"
#include "mb/pg_wchar.h"
#include "utils/builtins.h"
#include "utils/json.h"
#include "utils/jsonb.h"
#include "utils/rel.h"

#include "audit/json.h"
#include "audit/proof.h"
#include "audit/proof_check.h"
#include "audit/record.h"
#include "compat.h"
#include "crypto/secret.h"

typedef struct Prover
{
	SkvCheckpoint *checkpoint;
	SkvRangeNote note;
	uint32 leaf; /* the row's number in its range */
	SkvDigest siblings[SKV_MERKLE_LEVELS];

	SkvDigest reached; /* by the path so far */
	StringInfoData path;
} Prover;

static void refuse(const Prover *prover, const char *detail) pg_attribute_noreturn();

static void
refuse(const Prover *prover, const char *detail)
{
	ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
					errmsg("the row's range has changed since checkpoint " INT64_FORMAT,
						   prover->checkpoint->record.number),
					errdetail_internal("%s", detail),
					errhint("Make a new checkpoint with securekv_checkpoint().")));
	pg_unreachable();
}

static void
keep_if_sibling(void *arg, int level, uint32 number, const SkvDigest *node)
{
	Prover *prover = arg;

	if (number == ((prover->leaf >> level) ^ 1))
		prover->siblings[level] = *node;
}

/* Goes up from a leaf of one of the two trees, whose siblings have been gathered. */
static void
climb(Prover *prover, uint64 count, uint64 leaf)
{
	for (int level = 0; count > (uint64) 1 << level; level++)
	{
		const SkvDigest *sibling = &prover->siblings[level];
		bool on_left = (leaf >> level) & 1;

		if (!skv_merkle_has_sibling(count, leaf, level))
			continue;
		prover->reached = on_left ? skv_merkle_parent(sibling, &prover->reached)
								  : skv_merkle_parent(&prover->reached, sibling);
		appendStringInfo(&prover->path, "%s{\"%s\":", prover->path.len > 0 ? "," : "",
						 on_left ? "left" : "right");
		skv_json_add_hex(&prover->path, skv_bytes(sibling, sizeof(*sibling)));
		appendStringInfoChar(&prover->path, '}');
	}
}

static void
climb_range(Prover *prover, ItemPointer tid)
{
	SkvRange *range = palloc(sizeof(SkvRange));
	SkvMerkle rows = {.keep = keep_if_sibling, .arg = prover};

	skv_fetch_range(&prover->checkpoint->source, ItemPointerGetBlockNumber(tid), &prover->note,
					range);
	while (prover->leaf < (uint32) range->count &&
		   range->offsets[prover->leaf] < ItemPointerGetOffsetNumber(tid))
		prover->leaf++;
	(void) skv_range_hash(range, &prover->note, &rows);
	climb(prover, rows.count, prover->leaf);
}

static void
climb_ranges(Prover *prover)
{
	SkvCheckpoint *checkpoint = prover->checkpoint;
	uint64 count = (uint64) checkpoint->ranges;
	uint64 number = prover->note.number;

	for (int level = 0; count > (uint64) 1 << level; level++)
		if (skv_merkle_has_sibling(count, number, level) &&
			!skv_range_node_read(&checkpoint->notes, level, (uint32) (number >> level) ^ 1,
								 &prover->siblings[level]))
			refuse(prover, "The checkpoint's hashes are no longer stored.");
	climb(prover, count, number);
}

/* The row's values, under the names that their columns had when the record was signed. */
static void
add_row(StringInfo json, const char *record, const SkvRowText *text)
{
	List *names = skv_checkpoint_columns(record);

	appendStringInfoString(json, ",\"row\":{");
	for (int i = 0; i < text->ncolumns && i < list_length(names); i++)
	{
		appendStringInfoString(json, i > 0 ? "," : "");
		escape_json(json, list_nth(names, i));
		appendStringInfoChar(json, ':');
		if (text->values[i] != NULL)
			escape_json(json, text->values[i]);
		else
			appendStringInfoString(json, "null");
	}
	appendStringInfoChar(json, '}');
}

static char *
write_proof(const Prover *prover, const SkvKey *salt)
{
	const SkvStoredRecord *record = &prover->checkpoint->record;
	char *text =
		pg_any_to_server((const char *) record->text.data, (int) record->text.len, PG_UTF8);
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfo(&json, "{\"format\":%d,\"record\":", SKV_PROOF_FORMAT);
	escape_json(&json, text);
	appendStringInfoString(&json, ",\"signature\":");
	skv_json_add_hex(&json, skv_bytes(record->signature, SKV_SIGNATURE_SIZE));
	add_row(&json, text, prover->checkpoint->source.text);
	appendStringInfoString(&json, ",\"salt\":");
	skv_json_add_hex(&json, skv_bytes(salt, sizeof(*salt)));
	appendStringInfo(&json, ",\"path\":[%s]}", prover->path.data);
	return json.data;
}

static SkvDigest
digest_of_row(const SkvRangeSource *source, ItemPointer tid)
{
	TupleTableSlot *row = table_slot_create(source->table, NULL);
	SkvDigest digest;

	if (!table_tuple_fetch_row_version(source->table, tid, source->snapshot, row))
		elog(ERROR, "the row to prove is not visible");
	digest = skv_row_text_digest(source->text, row);
	ExecDropSingleTupleTableSlot(row);
	return digest;
}

char *
skv_prove(SkvCheckpoint *checkpoint, ItemPointer tid)
{
	Prover *prover = skv_secret_alloc(CurrentMemoryContext, sizeof(Prover));
	BlockNumber block = ItemPointerGetBlockNumber(tid);
	SkvDigest digest = digest_of_row(&checkpoint->source, tid);
	SkvKey salt;
	char **values = checkpoint->source.text->values;

	prover->checkpoint = checkpoint;
	if (skv_range_note_read(&checkpoint->notes, block, &prover->note) != block ||
		!skv_range_has(&prover->note, ItemPointerGetOffsetNumber(tid)))
		refuse(prover, "The row was inserted or updated later.");
	if (!prover->note.salted)
		refuse(prover, "A row of the range has been purged, and the range's salt with it.");

	skv_row_salt(&prover->note, ItemPointerGetOffsetNumber(tid), &salt);
	prover->reached = skv_merkle_leaf(&salt, &digest);
	initStringInfo(&prover->path);

	/* The row's text must outlast that of its neighbours. */
	checkpoint->source.text->values = palloc(checkpoint->source.text->ncolumns * sizeof(char *));
	climb_range(prover, tid);
	checkpoint->source.text->values = values;

	climb_ranges(prover);
	if (!skv_digests_equal(&prover->reached, &checkpoint->root))
		refuse(prover, "A row of the range is gone, or has other values.");
	return write_proof(prover, &salt);
}
