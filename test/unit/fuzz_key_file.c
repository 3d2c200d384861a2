/*
 * fuzz_key_file.c
 *		Any key file is either refused, or has fields that agree with each other and its size.
 *
 * The input is a list of changes to a sound file.  Its first byte says whether
 * the checksum is then put right, which no search would manage by itself.
 *
 * Links: src/crypto src/keystore/formula.c src/keystore/entry_format.c
 */
#include "postgres.h"

#include <sanitizer/asan_interface.h>

#include "utils/memutils.h"

#include "keystore/entry_format.h"
#include "unit.h"

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

static SkvEntryFile *
sound_file(void)
{
	SkvEntryFile *file = palloc0(sizeof(SkvEntryFile));
	const SkvKey key = {{1}};

	file->header.generation = file->header.ratchet = 1;
	file->header.leaf_count = 3;
	strlcpy(file->header.formula, "2of(file, passphrase, command:x)", sizeof(file->header.formula));
	file->status.state = SKV_ENTRY_IN_USE;
	memset(file->status.shares, SKV_SHARE_STORED, sizeof(file->status.shares));
	skv_entry_header_finish(&file->header, &key);
	return file;
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	SkvEntryFile *file = sound_file();
	SkvEntryHeader *header = &file->header;
	SkvEntryHeader before = *header;
	size_t file_size = SKV_ENTRY_FILE_SIZE(3);
	SkvFormula *formula;
	bool forged = size > 0 && (data[0] & 1) != 0;

	if (size > 2 && (data[0] & 2) != 0)
		file_size = data[1] << 8 | data[2];
	for (size_t i = 3; i + 3 <= size; i += 3)
		((uint8 *) file)[(data[i] << 8 | data[i + 1]) % SKV_ENTRY_FILE_SIZE(3)] = data[i + 2];
	if (forged)
		skv_hash(skv_bytes(header, offsetof(SkvEntryHeader, checksum)), header->checksum);
	if (file_size < sizeof(*file))
		ASAN_POISON_MEMORY_REGION((char *) file + file_size, sizeof(*file) - file_size);

	if (skv_entry_file_parse(file, file_size, &formula) == SKV_ENTRY_SOUND)
	{
		unit_require(forged || memcmp(header, &before, sizeof(before)) == 0);
		unit_require(file_size == SKV_ENTRY_FILE_SIZE(formula->leaf_count));
		unit_require(strlen(header->data_directory) < sizeof(header->data_directory));
		unit_require(strlen(header->key_directory) < sizeof(header->key_directory));
	}
	ASAN_UNPOISON_MEMORY_REGION(file, sizeof(*file));
	MemoryContextReset(TopMemoryContext);
	return 0;
}
