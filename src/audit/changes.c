/*
 * changes.c
 *		Comparing a table with its checkpoint, range by range.
 *
 * The notes are sealed, but could be rolled back like any page.  So they count
 * only if their hashes lead to the signed root.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "audit/changes.h"
#include "crypto/secret.h"

typedef struct Comparison
{
	SkvCheckpoint *checkpoint;
	void (*report)(void *arg, const SkvRangeChange *change);
	void *arg;

	SkvMerkle tree;	   /* over the noted hashes */
	BlockNumber block; /* of the next note */
	SkvRangeNote note;
	SkvDigest hash;
} Comparison;

static void
read_note(Comparison *comparison, BlockNumber from)
{
	SkvRangeNotes *notes = &comparison->checkpoint->notes;

	comparison->block = skv_range_note_read(notes, from, &comparison->note);
	if (comparison->block == InvalidBlockNumber)
		return;
	if (!skv_range_node_read(notes, 0, comparison->note.number, &comparison->hash))
		memset(&comparison->hash, 0, sizeof(SkvDigest));
	skv_merkle_add(&comparison->tree, comparison->hash);
}

static const char *
judge(const Comparison *comparison, const SkvRange *range, const SkvRangeChange *change)
{
	SkvMerkle rows = {NULL};
	SkvDigest hash;

	if (change->rows_gone > 0)
		return "Rows are gone.";
	if (!comparison->note.salted)
		return "A row has been purged, so the others can no longer be checked.";
	hash = skv_range_hash(range, &comparison->note, &rows);
	if (!skv_digests_equal(&hash, &comparison->hash))
		return "A row has other values.";
	return change->rows_added > 0 ? "Rows were added." : NULL;
}

/* Compares the rows that the next note's block has now, and moves to the note after it. */
static void
compare_with_note(Comparison *comparison, const SkvRange *range)
{
	const SkvRangeNote *note = &comparison->note;
	SkvRangeChange change = {.block = comparison->block};
	int kept = 0;

	for (int i = 0; i < range->count; i++)
		kept += skv_range_has(note, range->offsets[i]);
	change.rows_gone =
		(int) pg_popcount((const char *) note->members, sizeof(note->members)) - kept;
	change.rows_added = range->count - kept;
	change.words = judge(comparison, range, &change);
	if (change.words != NULL)
		comparison->report(comparison->arg, &change);
	read_note(comparison, comparison->block + 1);
}

static void
pass_notes_before(Comparison *comparison, BlockNumber block)
{
	static const SkvRange no_rows;

	while (comparison->block < block)
		compare_with_note(comparison, &no_rows);
}

static void
compare_range(void *arg, const SkvRange *range)
{
	Comparison *comparison = arg;

	pass_notes_before(comparison, range->block);
	if (comparison->block == range->block)
		compare_with_note(comparison, range);
	else
		comparison->report(comparison->arg,
						   &(SkvRangeChange){range->block, 0, range->count, "Rows were added."});
}

void
skv_find_changes(SkvCheckpoint *checkpoint, void (*report)(void *arg, const SkvRangeChange *change),
				 void *arg)
{
	Comparison comparison = {.checkpoint = checkpoint, .report = report, .arg = arg};
	SkvDigest root;

	read_note(&comparison, 0);
	skv_visit_ranges(&checkpoint->source, compare_range, &comparison);
	pass_notes_before(&comparison, InvalidBlockNumber);
	skv_wipe(&comparison.note, sizeof(comparison.note));

	root = skv_merkle_root(&comparison.tree);
	if (!skv_digests_equal(&root, &checkpoint->root))
		report(arg, &(SkvRangeChange){InvalidBlockNumber, 0, 0,
									  "The stored hashes do not lead to the signed root."});
}
