/*
 * fuzz_export.c
 *		No text is taken for an exported key without the passphrase.
 *
 * The input is tried as text, and as the bytes that the text encodes.
 *
 * Links: src/crypto src/keystore/export.c
 */
#include "postgres.h"

#include "common/base64.h"
#include "utils/memutils.h"

#include "keystore/export.h"
#include "unit.h"

/* Dearer costs are valid, but would only slow the search. */
#define MAX_WORK 64

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

static void
try_text(const char *text)
{
	SkvExport *parsed = palloc(sizeof(SkvExport));
	const SkvScryptCost *cost = &parsed->header.cost;

	if (skv_export_parse(text, parsed) && ((uint64) cost->r * cost->p << cost->log2_n) <= MAX_WORK)
		unit_require(!skv_export_open(parsed, skv_bytes("x", 1), palloc(sizeof(SkvHeldKeys))));
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	int room = pg_b64_enc_len((int) size);
	char *digits = palloc0(room + 1);

	try_text(pnstrdup((const char *) data, size));
	try_text(psprintf("securekv-key:%s", pnstrdup((const char *) data, size)));
	unit_require(pg_b64_encode((const char *) data, (int) size, digits, room) >= 0);
	try_text(psprintf("securekv-key:%s", digits));
	MemoryContextReset(TopMemoryContext);
	return 0;
}
