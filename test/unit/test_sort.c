/*
 * test_sort.c
 *		Sorting entries in memory and through sealed files, over a mock of BufFile.
 *
 * Links: src/tree/spill.c src/tree/sort.c src/tree/sort_file.c src/pack src/crypto
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"

/* Its prototype differs by version in a const, which the mock need not share. */
#define BufFileWrite ServerBufFileWrite
#include "storage/buffile.h"
#undef BufFileWrite
extern void BufFileWrite(BufFile *file, void *ptr, size_t size);

#include "tree/sort.h"
#include "unit.h"

int temp_file_limit = -1;

#define SECRET "attack at dawn"
#define MEGABYTE ((size_t) 1024 * 1024)

struct BufFile
{
	FILE *stream;
};

typedef enum Order
{
	ASCENDING,
	DESCENDING,
	SHUFFLED
} Order;

/* What a sort was seen to do. */
static struct
{
	int files;
	int open_files;
	int64 comparisons;
	int secrets_written;
	int64 bytes_written;
} seen;

/* If not 0, the byte that is changed on its way to a file. */
static int64 spoiled_byte;

static bool with_wide_entries;

BufFile *
BufFileCreateTemp(bool interXact)
{
	BufFile *file = palloc(sizeof(BufFile));

	file->stream = tmpfile();
	unit_require(file->stream != NULL);
	seen.files++;
	seen.open_files++;
	return file;
}

void
BufFileClose(BufFile *file)
{
	unit_require(fclose(file->stream) == 0);
	seen.open_files--;
}

void
BufFileWrite(BufFile *file, void *ptr, size_t size)
{
	int64 place = spoiled_byte - seen.bytes_written;

	if (spoiled_byte > 0 && place >= 0 && place < (int64) size)
		((char *) ptr)[place] ^= 1;
	seen.bytes_written += (int64) size;
	seen.secrets_written += memmem(ptr, size, SECRET, strlen(SECRET)) != NULL;
	unit_require(fwrite(ptr, 1, size, file->stream) == size);
}

size_t
BufFileRead(BufFile *file, void *ptr, size_t size)
{
	return fread(ptr, 1, size, file->stream);
}

int
BufFileSeek(BufFile *file, int fileno, off_t offset, int whence)
{
	return fseeko(file->stream, offset, whence);
}

void
BufFileTell(BufFile *file, int *fileno, off_t *offset)
{
	*fileno = 0;
	*offset = ftello(file->stream);
}

static uint32
number_of(SkvField field)
{
	uint32 number;

	unit_require(field.len == sizeof(number));
	memcpy(&number, field.data, sizeof(number));
	return number;
}

static int
compare(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	seen.comparisons++;
	return (number_of(a[0]) > number_of(b[0])) - (number_of(a[0]) < number_of(b[0]));
}

/* The entry for a number: some are ragged, some large, and a few have very many fields. */
static SkvEntry
entry_for(uint32 number)
{
	static uint32 key;
	static SkvField fields[SKV_MAX_FIELDS];
	static const char filler[3000] = SECRET;

	key = number;
	fields[0] = skv_bytes(&key, sizeof(key));
	fields[1] = skv_bytes(filler, number % 997 == 0 ? sizeof(filler) : number % 30);
	fields[2] = number % 5 == 0 ? skv_bytes(NULL, 0) : fields[0];
	if (!with_wide_entries || number % 3001 != 3000)
		return (SkvEntry){fields, 1 + (int) (number % 3)};
	for (int i = 3; i < SKV_MAX_FIELDS; i++)
		fields[i] = skv_bytes(filler, 1);
	return (SkvEntry){fields, SKV_MAX_FIELDS};
}

static void
require_entry(const SkvEntry *found, uint32 number)
{
	SkvEntry wanted = entry_for(number);

	unit_require(found->nfields == wanted.nfields);
	for (int i = 0; i < wanted.nfields; i++)
	{
		SkvField a = found->fields[i];
		SkvField b = wanted.fields[i];

		unit_require((a.data == NULL) == (b.data == NULL) && a.len == b.len);
		unit_require(a.data == NULL || memcmp(a.data, b.data, a.len) == 0);
	}
}

/* Sorts the numbers below `count`, checks the result, and returns the most memory used. */
static size_t
sort_numbers(uint32 count, Order order, int memory_kb)
{
	SkvTree tree = {.nkeys = 1, .compare = compare};
	uint32 *numbers = palloc(count * sizeof(uint32));
	size_t before = unit_memory_used();
	const SkvEntry *batch;
	uint32 next = 0;
	SkvSort *sort;
	int n;

	for (uint32 i = 0; i < count; i++)
	{
		uint32 place = order == SHUFFLED ? unit_below(i + 1) : i;

		numbers[i] = numbers[place];
		numbers[place] = order == DESCENDING ? count - 1 - i : i;
	}
	memset(&seen, 0, sizeof(seen));
	unit_memory_peak();
	sort = skv_sort_begin(&tree, memory_kb);
	for (uint32 i = 0; i < count; i++)
	{
		SkvEntry entry = entry_for(numbers[i]);

		skv_sort_add(sort, &entry);
	}
	while ((n = skv_sort_next(sort, &batch)) > 0)
	{
		for (int i = 0; i < n; i++)
			require_entry(&batch[i], next++);
	}
	unit_require(next == count && skv_sort_next(sort, &batch) == 0);
	skv_sort_end(sort);
	unit_require(seen.open_files == 0);
	return unit_memory_peak() - before;
}

static void
sort_some(void *arg)
{
	sort_numbers(5000, SHUFFLED, 64);
}

int
main(void)
{
	char control[] = "we " SECRET;
	BufFile *file;
	size_t peak;

	sort_numbers(0, SHUFFLED, 64);
	sort_numbers(1, SHUFFLED, 64);
	peak = sort_numbers(100000, SHUFFLED, 65536);
	unit_ok(seen.files == 0 && peak > 6 * MEGABYTE, "what fits is sorted in memory");

	peak = sort_numbers(100000, SHUFFLED, 64);
	unit_ok(seen.files > 2, "with little memory the merge takes several passes");
	unit_ok(peak < 3 * MEGABYTE, "and holds %zu kB at most", peak / 1024);
	unit_ok(seen.bytes_written > 0 && seen.secrets_written == 0, "no plaintext is written");
	file = BufFileCreateTemp(false);
	BufFileWrite(file, control, sizeof(control));
	BufFileClose(file);
	unit_ok(seen.secrets_written == 1, "though the same search would find it");

	with_wide_entries = true;
	sort_numbers(50000, DESCENDING, 1024);
	with_wide_entries = false;
	unit_ok(seen.files == 1, "with more memory one pass is enough");
	sort_numbers(50000, ASCENDING, 64);
	unit_ok(seen.files == 1 && seen.comparisons < 50000,
			"ordered input takes a comparison an entry");

	spoiled_byte = 30000;
	unit_ok(unit_catch(sort_some, NULL) == ERRCODE_DATA_CORRUPTED, "a changed file is an error");
	spoiled_byte = 0;
	InterruptPending = true;
	unit_ok(unit_catch(sort_some, NULL) == ERRCODE_QUERY_CANCELED, "a sort can be canceled");
	return unit_done();
}
