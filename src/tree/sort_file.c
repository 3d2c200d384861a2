/*
 * sort_file.c
 *		Spilling a sort's entries without writing any plaintext.
 *
 * The file is a series of blocks, each a 4-byte size and a sealed pack.  The
 * seal binds the block's number, so none can be moved or dropped unnoticed.
 * The server removes the file after an error, and the key goes with the
 * memory context.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/buffile.h"
#include "utils/memutils.h"

#include "crypto/aead.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "tree/sort_file.h"
#include "tree/spill.h"

/* Enough for a full block, one more entry, and their columns' headers. */
#define BLOCK_ROOM (4 * SKV_SORT_BLOCK_SIZE)

struct SkvSortFile
{
	MemoryContext context;
	BufFile *file;
	SkvKey *key;
	uint64 nblocks;
	uint32 sealed_size;
	uint8 plain[BLOCK_ROOM];
	uint8 sealed[BLOCK_ROOM + SKV_SEAL_OVERHEAD];
};

SkvSortFile *
skv_sort_file_create(MemoryContext parent)
{
	MemoryContext context =
		AllocSetContextCreate(parent, "securekv sort file", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	SkvSortFile *file = palloc(sizeof(SkvSortFile));

	file->context = context;
	file->key = skv_secret_alloc(context, sizeof(SkvKey));
	skv_random_key(file->key);
	file->nblocks = 0;
	file->file = BufFileCreateTemp(false);
	MemoryContextSwitchTo(caller);
	return file;
}

SkvSortRun
skv_sort_file_start_run(SkvSortFile *file)
{
	SkvSortRun run = {.first = file->nblocks};

	BufFileTell(file->file, &run.segment, &run.offset);
	return run;
}

static void
write_sealed(void *arg)
{
	SkvSortFile *file = arg;

	BufFileWrite(file->file, &file->sealed_size, sizeof(file->sealed_size));
	BufFileWrite(file->file, file->sealed, file->sealed_size);
}

/* Writes at most `count` entries, and returns how many. */
static int
write_block(SkvSortFile *file, const SkvEntry *entries, int count)
{
	size_t size;

	/* One entry of very many fields among many of few can overflow the room with null maps. */
	while ((size = skv_pack_encode(entries, count, SKV_CODEC_NONE, file->plain,
								   sizeof(file->plain))) > sizeof(file->plain))
	{
		if (count == 1)
			elog(ERROR, "entry of %zu bytes is too large to sort", size);
		count /= 2;
	}
	skv_seal(file->key, skv_bytes(&file->nblocks, sizeof(file->nblocks)),
			 skv_bytes(file->plain, size), file->sealed);
	file->sealed_size = (uint32) size + SKV_SEAL_OVERHEAD;
	skv_spill_sealed(write_sealed, file);
	file->nblocks++;
	return count;
}

void
skv_sort_file_write(SkvSortFile *file, SkvSortRun *run, const SkvEntry *entries, size_t count)
{
	Assert(run->first + run->nblocks == file->nblocks);
	for (size_t done = 0; done < count; run->nblocks++)
	{
		size_t end = done;

		CHECK_FOR_INTERRUPTS();
		for (size_t size = 0; end < count && size < SKV_SORT_BLOCK_SIZE; end++)
			size += skv_entry_size(&entries[end]);
		done += write_block(file, entries + done, (int) (end - done));
	}
}

typedef struct Reading
{
	SkvSortFile *file;
	const SkvSortRun *run;
	bool whole;
} Reading;

/* Reading and closing write too: whatever the last write left in the server's buffer. */
static void
read_sealed(void *arg)
{
	Reading *reading = arg;
	SkvSortFile *file = reading->file;
	uint32 *size = &file->sealed_size;

	reading->whole =
		BufFileSeek(file->file, reading->run->segment, reading->run->offset, SEEK_SET) == 0 &&
		BufFileRead(file->file, size, sizeof(*size)) == sizeof(*size) &&
		*size >= SKV_SEAL_OVERHEAD && *size <= sizeof(file->sealed) &&
		BufFileRead(file->file, file->sealed, *size) == *size;
}

static void
close_file(void *file)
{
	BufFileClose(file);
}

SkvPack *
skv_sort_file_read(SkvSortFile *file, SkvSortRun *run)
{
	Reading reading = {file, run, false};

	if (run->nblocks == 0)
		return NULL;
	CHECK_FOR_INTERRUPTS();
	skv_spill_sealed(read_sealed, &reading);
	if (!reading.whole || !skv_open(file->key, skv_bytes(&run->first, sizeof(run->first)),
									skv_bytes(file->sealed, file->sealed_size), file->plain))
		ereport(ERROR,
				(errcode(ERRCODE_DATA_CORRUPTED),
				 errmsg("temporary file of a securekv sort has been altered"),
				 errhint("Check the storage of temporary files, and run the command again.")));
	BufFileTell(file->file, &run->segment, &run->offset);
	run->first++;
	run->nblocks--;
	return skv_pack_open(file->context,
						 skv_bytes(file->plain, file->sealed_size - SKV_SEAL_OVERHEAD));
}

void
skv_sort_file_close(SkvSortFile *file)
{
	skv_spill_sealed(close_file, file->file);
	MemoryContextDelete(file->context);
	skv_aead_forget();
}
