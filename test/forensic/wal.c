/*
 * wal.c
 *		Taking pages, patches and images of rows out of WAL.
 *
 * It follows no chain and checks no CRC.  A record is looked for at every
 * aligned place, and is taken if its headers add up to its length, however
 * little of the rest is there.
 */
#include <stdlib.h>
#include <string.h>

#include "expand.h"
#include "images.h"
#include "pile.h"
#include "wal.h"

#define WAL_MAGIC_HIGH_BYTE 0xD1
#define WAL_LONG_HEADER 0x0002
#define WAL_ADDRESS_AT 8
#define RECORD_HEADER_SIZE 24
#define RECORD_KIND_AT 16
#define RECORD_MANAGER_AT 17
#define SECUREKV_MANAGER 197
#define KIND_ROW_IMAGE 0x30

#define MAX_BLOCKS 33
#define MAX_RECORD_SIZE ((size_t) 2 * MAX_BLOCKS * PAGE_SIZE)

#define ID_TOP_TRANSACTION 252
#define ID_ORIGIN 253
#define ID_LONG_DATA 254
#define ID_SHORT_DATA 255

#define BLOCK_HAS_IMAGE 0x10
#define BLOCK_WILL_INIT 0x40
#define BLOCK_SAME_RELATION 0x80

#define IMAGE_HAS_HOLE 0x01
#define IMAGE_PGLZ 0x04
#define IMAGE_LZ4 0x08
#define IMAGE_ZSTD 0x10

/* Consecutive pages, without their headers. */
typedef struct Run
{
	uint64_t start;
	uint64_t end;
	Bytes bytes;
} Run;

typedef struct BlockReference
{
	uint32_t block;
	Codec codec;
	uint64_t flags;
	size_t data_len;
	size_t image_len;
	size_t hole_at;
	size_t hole_len;
} BlockReference;

static List runs;

static bool
is_wal_page(const uint8_t *page)
{
	return integer_at(page, 2) >> 8 == WAL_MAGIC_HIGH_BYTE && integer_at(page + 2, 2) < 0x10 &&
		   integer_at(page + WAL_ADDRESS_AT, 8) % PAGE_SIZE == 0;
}

bool
wal_add_file(Bytes file)
{
	uint8_t *next = NULL;
	Run *run = NULL;

	if (file.len < PAGE_SIZE || !is_wal_page(file.data))
		return false;
	if (!is_new('w', file))
		return true;
	for (size_t at = 0; at + PAGE_SIZE <= file.len; at += PAGE_SIZE)
	{
		const uint8_t *page = file.data + at;
		uint64_t address = integer_at(page + WAL_ADDRESS_AT, 8);
		size_t header = (integer_at(page + 2, 2) & WAL_LONG_HEADER) ? 40 : 24;

		if (!is_wal_page(page))
			continue;
		if (run == NULL || run->end != address)
		{
			next = next != NULL ? next : allocate(file.len);
			run = duplicate(&(Run){address, address, {next, 0}}, sizeof(Run));
			list_add(&runs, run);
		}
		memcpy(next, page + header, PAGE_SIZE - header);
		next += PAGE_SIZE - header;
		run->bytes.len += PAGE_SIZE - header;
		run->end += PAGE_SIZE;
	}
	return true;
}

static void
read_image_header(Reader *reader, BlockReference *reference)
{
	uint64_t info;

	reference->image_len = take_integer(reader, 2);
	reference->hole_at = take_integer(reader, 2);
	info = take_integer(reader, 1);
	if (info & (IMAGE_PGLZ | IMAGE_LZ4))
		reference->codec = (info & IMAGE_PGLZ) ? CODEC_PGLZ : CODEC_LZ4;
	else if (info & IMAGE_ZSTD)
		reference->codec = CODEC_ZSTD;

	if (reference->codec == CODEC_NONE)
		reference->hole_len = PAGE_SIZE - reference->image_len;
	else if (info & IMAGE_HAS_HOLE)
		reference->hole_len = take_integer(reader, 2);
}

static BlockReference
read_reference(Reader *reader)
{
	BlockReference reference = {.flags = take_integer(reader, 1)};

	reference.data_len = take_integer(reader, 2);
	if (reference.flags & BLOCK_HAS_IMAGE)
		read_image_header(reader, &reference);
	if ((reference.flags & BLOCK_SAME_RELATION) == 0)
		take(reader, 12);
	reference.block = (uint32_t) take_integer(reader, 4);
	return reference;
}

/* Reads the headers of a record with `size` bytes after its own, and counts its blocks. */
static int
read_headers(Reader *reader, size_t size, BlockReference *references)
{
	const uint8_t *start = reader->left.data;
	size_t payload = 0;
	int count = 0;

	while ((size_t) (reader->left.data - start) + payload < size && !reader->is_short)
	{
		uint64_t id = take_integer(reader, 1);

		if (id == ID_SHORT_DATA || id == ID_LONG_DATA)
		{
			payload += take_integer(reader, id == ID_SHORT_DATA ? 1 : 4);
			break;
		}
		if (id == ID_ORIGIN || id == ID_TOP_TRANSACTION)
			take(reader, id == ID_ORIGIN ? 2 : 4);
		else if (id >= MAX_BLOCKS || id < (uint64_t) count)
			return 0;
		else
		{
			references[count] = read_reference(reader);
			payload += references[count].image_len + references[count].data_len;
			count++;
		}
	}
	return !reader->is_short && (size_t) (reader->left.data - start) + payload == size ? count : 0;
}

static void
add_image(const BlockReference *reference, Bytes stored)
{
	uint8_t joined[PAGE_SIZE] = {0};
	uint8_t page[PAGE_SIZE] = {0};
	size_t len = PAGE_SIZE - reference->hole_len;

	if (reference->hole_len > PAGE_SIZE || reference->hole_at > len)
		return;
	if (reference->codec == CODEC_NONE)
		memcpy(joined, stored.data, stored.len);
	else
		(void) expand(reference->codec, stored, joined, len);
	memcpy(page, joined, reference->hole_at);
	memcpy(page + reference->hole_at + reference->hole_len, joined + reference->hole_at,
		   len - reference->hole_at);
	pile_add_page(page);
	pile_add_bytes((Bytes){page, PAGE_SIZE});
}

static void
add_patches(const BlockReference *reference, Bytes patches)
{
	uint8_t page[PAGE_SIZE] = {0};
	Reader reader = {patches, false};

	while (reader.left.len > 0)
	{
		size_t offset = take_integer(&reader, 2);
		Bytes bytes = take(&reader, take_integer(&reader, 2));

		if (offset + bytes.len > PAGE_SIZE)
			break;
		if (reference->flags & BLOCK_WILL_INIT)
			memcpy(page + offset, bytes.data, bytes.len);
		else
			pile_add_patch(reference->block, offset, bytes);
	}
	pile_add_page(page);
}

/* Such a record has no blocks, and may be of any size. */
static void
try_row_image(Reader *reader, size_t size)
{
	const uint8_t *start = reader->left.data;
	uint64_t id = take_integer(reader, 1);
	size_t len;

	for (; id == ID_ORIGIN || id == ID_TOP_TRANSACTION; id = take_integer(reader, 1))
		take(reader, id == ID_ORIGIN ? 2 : 4);
	len = take_integer(reader, id == ID_SHORT_DATA ? 1 : 4);
	if ((id == ID_SHORT_DATA || id == ID_LONG_DATA) && !reader->is_short &&
		(size_t) (reader->left.data - start) + len == size)
		images_add(take(reader, len), len);
}

static void
try_record(Bytes bytes)
{
	size_t size = integer_at(bytes.data, 4);
	Reader reader = {{bytes.data + RECORD_HEADER_SIZE, bytes.len - RECORD_HEADER_SIZE}, false};
	BlockReference references[MAX_BLOCKS];
	int count;

	if (size <= RECORD_HEADER_SIZE)
		return;
	if (bytes.data[RECORD_MANAGER_AT] == SECUREKV_MANAGER &&
		(bytes.data[RECORD_KIND_AT] & 0xF0) == KIND_ROW_IMAGE)
	{
		try_row_image(&reader, size - RECORD_HEADER_SIZE);
		return;
	}
	if (size > MAX_RECORD_SIZE)
		return;
	count = read_headers(&reader, size - RECORD_HEADER_SIZE, references);
	for (int i = 0; i < count; i++)
	{
		Bytes image = take(&reader, references[i].image_len);
		Bytes data = take(&reader, references[i].data_len);

		if (image.len > 0)
			add_image(&references[i], image);
		if (data.len > 0 && bytes.data[RECORD_MANAGER_AT] == SECUREKV_MANAGER)
			add_patches(&references[i], data);
	}
}

/* Looks for records that start in the first `starts` bytes. */
static void
search_stream(Bytes stream, size_t starts)
{
	pile_add_bytes(stream);
	for (size_t at = 0; at < starts && at + RECORD_HEADER_SIZE < stream.len; at += 8)
		try_record((Bytes){stream.data + at, stream.len - at});
}

/* Looks for records that start in one run and go on in another. */
static void
search_seam(const Run *first, const Run *second)
{
	size_t tail = first->bytes.len < MAX_RECORD_SIZE ? first->bytes.len : MAX_RECORD_SIZE;
	size_t head = second->bytes.len < MAX_RECORD_SIZE ? second->bytes.len : MAX_RECORD_SIZE;
	uint8_t *seam = allocate(tail + head);

	memcpy(seam, first->bytes.data + first->bytes.len - tail, tail);
	memcpy(seam + tail, second->bytes.data, head);
	search_stream((Bytes){seam, tail + head}, tail);
	free(seam);
}

void
wal_finish(void)
{
	for (size_t i = 0; i < runs.count; i++)
	{
		const Run *run = runs.items[i];

		search_stream(run->bytes, run->bytes.len);
		for (size_t j = 0; j < runs.count; j++)
			if (((const Run *) runs.items[j])->start == run->end)
				search_seam(run, runs.items[j]);
	}
}
