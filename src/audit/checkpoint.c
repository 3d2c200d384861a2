/*
 * checkpoint.c
 *		Making and finding checkpoints.
 *
 * The notes are written first, under a new serial; then the ledger's record,
 * which names the companion's id and that serial; and only then do the last
 * checkpoint's notes go.  So whatever fails, the latest record has its notes.
 * The lock keeps purges out meanwhile, so none can miss a salt.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "audit/checkpoint.h"
#include "audit/json.h"
#include "audit/record.h"
#include "audit/signer.h"
#include "base/fault.h"
#include "crypto/offer.h"
#include "crypto/random.h"
#include "crypto/secret.h"

typedef struct Maker
{
	SkvCheckpoint *checkpoint;
	SkvMerkle tree;
} Maker;

static void
add_range(void *arg, const SkvRange *range)
{
	Maker *maker = arg;
	SkvRangeNote note = {
		.version = SKV_RANGE_NOTE_VERSION, .salted = true, .number = (uint32) maker->tree.count};
	SkvMerkle rows = {NULL};

	for (int i = 0; i < range->count; i++)
		note.members[range->offsets[i] / BITS_PER_BYTE] |= 1 << (range->offsets[i] % BITS_PER_BYTE);
	skv_random_key(&note.salt);
	skv_range_note_write(&maker->checkpoint->notes, range->block, &note);
	skv_merkle_add(&maker->tree, skv_range_hash(range, &note, &rows));
	skv_wipe(&note, sizeof(note));
	maker->checkpoint->rows += range->count;
}

static char *
describe(const SkvCheckpoint *checkpoint)
{
	Relation table = checkpoint->source.table;
	const SkvRowText *text = checkpoint->source.text;
	StringInfoData json;

	initStringInfo(&json);
	appendStringInfoString(&json, ",\"table\":");
	skv_json_add_text(&json,
					  quote_qualified_identifier(get_namespace_name(RelationGetNamespace(table)),
												 RelationGetRelationName(table)));
	appendStringInfoString(&json, ",\"columns\":[");
	for (int i = 0; i < text->ncolumns; i++)
	{
		appendStringInfoString(&json, i > 0 ? "," : "");
		skv_json_add_text(&json, get_attname(RelationGetRelid(table), text->attnums[i], false));
	}
	appendStringInfo(&json, "],\"rows\":" INT64_FORMAT ",\"root\":", checkpoint->rows);
	skv_json_add_hex(&json, skv_bytes(&checkpoint->root, sizeof(SkvDigest)));
	appendStringInfoString(&json, ",\"file\":");
	skv_json_add_hex(&json, skv_bytes(checkpoint->notes.companion->file.id, SKV_FILE_ID_SIZE));
	appendStringInfo(&json,
					 ",\"serial\":" INT64_FORMAT ",\"ranges\":" INT64_FORMAT
					 ",\"width\":%d,\"last_column\":%d",
					 checkpoint->notes.serial, checkpoint->ranges, text->ncolumns,
					 text->ncolumns > 0 ? text->attnums[text->ncolumns - 1] : 0);
	return json.data;
}

SkvCheckpoint *
skv_checkpoint_make(Relation table)
{
	SkvCheckpoint *checkpoint = palloc0(sizeof(*checkpoint));
	Maker maker = {checkpoint, {.keep = skv_range_node_write, .arg = &checkpoint->notes}};
	SkvRangeSource *source = &checkpoint->source;
	SkvCompanion *companion;

	/* Unsigned, it would prove nothing, and yet end the last one. */
	skv_crypto_require(SKV_ED25519);
	companion = skv_companion_open_to_write(table);
	checkpoint->notes.companion = companion;
	checkpoint->notes.serial = (int64) skv_file_take_numbers(&companion->file, 1);
	source->table = table;
	source->snapshot = RegisterSnapshot(GetLatestSnapshot());
	source->text = skv_row_text_begin(RelationGetDescr(table), -1);

	skv_visit_ranges(source, add_range, &maker);
	checkpoint->ranges = (int64) maker.tree.count;
	checkpoint->root = skv_merkle_root(&maker.tree);
	skv_range_notes_flush(&checkpoint->notes);
	UnregisterSnapshot(source->snapshot);

	skv_fault_point("checkpoint-noted");
	checkpoint->record.number = skv_ledger_append("checkpoint", describe(checkpoint));
	skv_fault_point("checkpoint-signed");
	skv_range_notes_remove_others(&checkpoint->notes);
	return checkpoint;
}

static bool
take_if_of_file(void *arg, const SkvStoredRecord *record)
{
	SkvCheckpoint *checkpoint = arg;
	uint8 id[SKV_FILE_ID_SIZE];

	if (!skv_record_is(record, "checkpoint") || !skv_record_bytes(record, "file", id, sizeof(id)) ||
		memcmp(id, checkpoint->notes.companion->file.id, sizeof(id)) != 0)
		return true;
	checkpoint->record = *record;
	checkpoint->record.text.data = (const uint8 *) pstrdup((const char *) record->text.data);
	checkpoint->record.text.len = strlen((const char *) record->text.data);
	return false;
}

static void
find_record(SkvCheckpoint *checkpoint, Relation table)
{
	const SkvStoredRecord *record = &checkpoint->record;
	uint8 public_key[SKV_PUBLIC_KEY_SIZE];

	if (skv_file_exists(&checkpoint->notes.companion->file))
		skv_ledger_scan(BackwardScanDirection, take_if_of_file, checkpoint);
	if (record->number == 0)
		ereport(
			ERROR,
			(errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
			 errmsg("table \"%s\" has no checkpoint", RelationGetRelationName(table)),
			 errdetail("A checkpoint's salts do not outlast TRUNCATE or a rewrite of the table."),
			 errhint("Make one with securekv_checkpoint().")));

	skv_signer_public_key(public_key);
	if (!skv_sign_verify(public_key, record->text, record->signature) ||
		!skv_record_bytes(record, "root", checkpoint->root.bytes, SKV_HASH_SIZE))
		ereport(ERROR,
				(errcode(ERRCODE_DATA_CORRUPTED),
				 errmsg("record " INT64_FORMAT " of the ledger is not authentic", record->number),
				 errhint("securekv_ledger_verify() lists the damage.")));
}

/* Columns that were added since are left out, but a dropped one cannot be read any more. */
static SkvRowText *
begin_same_columns(const SkvStoredRecord *record, Relation table)
{
	int width = (int) skv_record_integer(record, "width");
	SkvRowText *text = skv_row_text_begin(RelationGetDescr(table), width);

	if (text->ncolumns != width ||
		(width > 0 && text->attnums[width - 1] != skv_record_integer(record, "last_column")))
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("table \"%s\" has lost a column since its checkpoint",
							   RelationGetRelationName(table)),
						errhint("Make a new one with securekv_checkpoint().")));
	return text;
}

SkvCheckpoint *
skv_checkpoint_open(Relation table, Snapshot snapshot)
{
	SkvCheckpoint *checkpoint = palloc0(sizeof(*checkpoint));
	const SkvStoredRecord *record = &checkpoint->record;

	checkpoint->notes.companion = skv_companion_open(table);
	find_record(checkpoint, table);
	checkpoint->rows = skv_record_integer(record, "rows");
	checkpoint->ranges = skv_record_integer(record, "ranges");
	checkpoint->notes.serial = skv_record_integer(record, "serial");
	checkpoint->source = (SkvRangeSource){table, snapshot, begin_same_columns(record, table)};
	return checkpoint;
}

void
skv_checkpoint_close(SkvCheckpoint *checkpoint)
{
	skv_row_text_end(checkpoint->source.text);
	skv_companion_close(checkpoint->notes.companion);
}
