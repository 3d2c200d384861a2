/*
 * fuzz_pack.c
 *		Any bytes are either refused as a pack, or give entries that survive a new encoding.
 *
 * Links: src/pack/column_read.c src/pack/column_write.c src/pack/compress.c
 * Links: src/pack/encode.c src/pack/entry.c src/pack/format.c src/pack/memory.c src/pack/pack.c
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "pack/pack.h"
#include "unit.h"

/* A few bytes can describe millions of fields; reading them all would only slow the search. */
#define MAX_FIELDS_READ 4000

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

typedef struct Trial
{
	SkvBytes input;
	SkvCodec codec;
	SkvEntry entries[MAX_FIELDS_READ];
	int count;
} Trial;

static void
read_entries(void *arg)
{
	Trial *trial = arg;
	SkvPack *pack = skv_pack_open(CurrentMemoryContext, trial->input);
	size_t raw_size = 0;
	int nread = 0;

	trial->codec = skv_pack_codec(pack);
	for (SkvRef ref = {pack, 0}; ref.row < skv_pack_count(pack); ref.row++)
	{
		SkvEntry entry = {.nfields = skv_ref_nfields(ref)};

		nread += 1 + entry.nfields;
		entry.fields = palloc(entry.nfields * sizeof(SkvField));
		skv_ref_fields(ref, entry.nfields, entry.fields);
		raw_size += skv_entry_size(&entry);
		if (nread > MAX_FIELDS_READ || raw_size > (size_t) SKV_MAX_PACK_RAW)
			break;
		trial->entries[trial->count++] = skv_entry_copy(&entry);
	}
	skv_pack_free(pack);
}

static void
require_round_trip(const Trial *trial)
{
	static uint8 encoded[16 * SKV_MAX_PACK_RAW];
	size_t size =
		skv_pack_encode(trial->entries, trial->count, trial->codec, encoded, sizeof(encoded));
	SkvPack *pack = skv_pack_open(CurrentMemoryContext, skv_bytes(encoded, size));

	unit_require(skv_pack_count(pack) == trial->count);
	for (SkvRef ref = {pack, 0}; ref.row < trial->count; ref.row++)
	{
		const SkvEntry *entry = &trial->entries[ref.row];

		unit_require(skv_ref_nfields(ref) == entry->nfields);
		for (int i = 0; i < entry->nfields; i++)
		{
			SkvField found = skv_ref_field(ref, i);
			SkvField wanted = entry->fields[i];

			unit_require((found.data == NULL) == (wanted.data == NULL) && found.len == wanted.len);
			unit_require(found.data == NULL || memcmp(found.data, wanted.data, found.len) == 0);
		}
	}
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	static Trial trial;
	int sqlstate;

	trial.input = skv_bytes(data, size);
	trial.count = 0;
	sqlstate = unit_catch(read_entries, &trial);
	unit_require(sqlstate == 0 || sqlstate == ERRCODE_DATA_CORRUPTED);
	if (sqlstate == 0)
		require_round_trip(&trial);
	MemoryContextReset(TopMemoryContext);
	return 0;
}
