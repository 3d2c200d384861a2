/*
 * fuzz_node.c
 *		A damaged file gives a corruption error or the right entries, and never a crash or a hang.
 *
 * An input is either a list of changes to the bytes of a sound file, or the
 * plaintext of a node, which is sealed under its page's real key so that the
 * code behind the seals is reached too.
 *
 * Links: src/base/watch.c src/tree src/pack src/crypto test/unit/mock_storage.c
 * Links: src/cascade/change.c src/cascade/file.c src/cascade/keys.c src/cascade/meta.c
 * Links: src/cascade/page.c src/cascade/path.c src/cascade/rekey.c src/cascade/space.c
 * Links: src/cascade/buffer.c src/cascade/create.c src/cascade/wal.c src/keyring/page_keys.c
 * Libraries: -no-pie -Wl,--unresolved-symbols=ignore-in-object-files
 */
#include "postgres.h"

#include "port/pg_bswap.h"
#include "storage/bufmgr.h"
#include "utils/memutils.h"

#include "cascade/keys.h"
#include "cascade/rekey.h"
#include "cascade/space.h"
#include "keyring/page_keys.h"
#include "mock_storage.h"
#include "tree/cache.h"
#include "tree/cursor.h"
#include "unit.h"

/* Enough for an inner node, single packs, and a key page below the metapage. */
#define ENTRIES 260
#define VALUE_SIZE 3000
#define MAX_PAGES 300

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

static Relation rel;
static BlockNumber npages;
static PGAlignedBlock sound[MAX_PAGES];
static bool changed[MAX_PAGES];

/* What a reader may expect of the damaged file. */
static bool authentic; /* every entry that it returns is one that was put */
static bool complete;  /* and none is left out */

static int
compare_keys(void *arg, const SkvField *a, const SkvField *b, int nfields)
{
	int order = a->len > 0 && b->len > 0 ? memcmp(a->data, b->data, Min(a->len, b->len)) : 0;

	return order != 0 ? order : (a->len > b->len) - (a->len < b->len);
}

static SkvTree
describe_tree(SkvFile *file)
{
	skv_file_init(file, rel);
	return (SkvTree){.file = file,
					 .nkeys = 1,
					 .compare = compare_keys,
					 .policy.pack_size = SKV_DEFAULT_PACK_SIZE};
}

static void
build_file(void)
{
	static uint8 value[VALUE_SIZE];
	SkvFile file;
	SkvTree tree;

	skv_cache_init();
	skv_page_keys_reset();
	MemoryContextSwitchTo(AllocSetContextCreate(TopMemoryContext, "input", ALLOCSET_DEFAULT_SIZES));
	rel = mock_new_relation();
	tree = describe_tree(&file);
	skv_trees_create(&file, 1, skv_bytes("", 0));
	for (uint32 i = 0; i < ENTRIES; i++)
	{
		uint32 key = pg_hton32(i * 7 % ENTRIES);
		SkvField fields[] = {skv_bytes(&key, sizeof(key)), skv_bytes(value, VALUE_SIZE)};

		memcpy(value, &key, sizeof(key));
		skv_tree_put(&tree, &(SkvEntry){fields, lengthof(fields)}, 1, 0);
	}

	npages = RelationGetNumberOfBlocks(rel);
	unit_require(npages > SKV_DIRECT_SLOTS + 2 && npages <= MAX_PAGES);
	for (BlockNumber block = 0; block < npages; block++)
	{
		Buffer buffer = ReadBuffer(rel, block);

		memcpy(sound[block].data, BufferGetPage(buffer), BLCKSZ);
		ReleaseBuffer(buffer);
	}
}

static void
write_bytes(BlockNumber block, size_t offset, const void *bytes, size_t len)
{
	Buffer buffer = ReadBuffer(rel, block);

	memcpy(BufferGetPage(buffer) + offset, bytes, len);
	ReleaseBuffer(buffer);
	changed[block] = true;
}

/* Each change is a block, an offset and a byte.  Half of all offsets lie in the headers. */
static void
change_bytes(const uint8 *data, size_t size)
{
	for (; size >= 4; data += 4, size -= 4)
	{
		size_t offset = data[1] & 0x80 ? data[2] % 128 : (data[1] << 8 | data[2]) % BLCKSZ;

		write_bytes(data[0] % npages, offset, &data[3], 1);

		/* With its check changed too, a shorter length is an older version of the page. */
		complete &= offset / 2 != offsetof(SkvPageHeader, end_check) / 2;
	}
}

/* A block, a node's header, and then items, each a byte of length and so many bytes. */
static void
forge_node(const uint8 *data, size_t size)
{
	static SkvKey key;
	static const SkvField no_id[3];
	SkvSealer sealer = {.seal_key = &key};
	BlockNumber block = 1 + data[0] % 4;
	SkvNodeHeader node = {data[1] % 2, data[2] % 3, data[3] % 3, data[4] % 8};
	SkvPageHeader header;
	size_t len = sizeof(node);
	SkvFile file;
	SkvPage page;

	skv_file_init(&file, rel);
	unit_require(skv_file_ready(&file));
	page = skv_page_lock(&file, block, SKV_PAGE_DATA, false);
	skv_data_page_key(&file, page, &key);
	skv_page_unlock(page);
	skv_derive_seal_key(&key, &key);
	skv_sealer_bind(&sealer, &file, block, node);
	write_bytes(block, sizeof(header), &node, sizeof(node));

	for (size_t at = 5, number = 0; at < size && number < 20; at += 1 + data[at], number++)
	{
		size_t stored = Min(data[at], size - at - 1);
		SkvPlainItem item = {{data + at + 1, stored}, stored, no_id};
		uint8 sealed[SKV_ITEM_OVERHEAD + UINT8_MAX];
		size_t taken = skv_seal_item(&sealer, &key, (int) number, &item, sealed);

		write_bytes(block, sizeof(header) + len, sealed, taken);
		len += taken;
	}
	skv_page_format(&header, &file, block, SKV_PAGE_DATA, len);
	write_bytes(block, 0, &header, sizeof(header));
	authentic = complete = false;
}

static void
read_tree(void *arg)
{
	ScanDirection direction = *(const ScanDirection *) arg;
	SkvFile file;
	SkvTree tree = describe_tree(&file);
	SkvCursor *cursor = skv_cursor_begin(&tree, NULL);
	SkvCascadeLevel levels[SKV_CASCADE_LEVELS];
	int count = 0;
	SkvRef entry;

	while (skv_cursor_step(cursor, direction, &entry))
	{
		SkvField key = skv_ref_field(entry, 0);
		SkvField value = skv_ref_field(entry, 1);

		unit_require(!authentic || (value.len == VALUE_SIZE && key.data != NULL &&
									memcmp(value.data, key.data, key.len) == 0));
		count++;
	}
	skv_cursor_end(cursor);
	unit_require(!complete || count == ENTRIES);
	(void) skv_file_describe(&file, levels);
	(void) skv_file_used_blocks(&file);
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	ScanDirection direction;
	int sqlstate;

	if (size < 6)
		return 0;
	if (rel == NULL)
		build_file();
	authentic = complete = true;
	direction = data[0] & 2 ? BackwardScanDirection : ForwardScanDirection;
	if (data[0] & 1)
		forge_node(data + 1, size - 1);
	else
		change_bytes(data + 1, size - 1);

	skv_cache_reset();
	skv_forget_derived_keys();
	sqlstate = unit_catch(read_tree, &direction);
	unit_require(sqlstate == 0 || sqlstate == ERRCODE_DATA_CORRUPTED ||
				 sqlstate == ERRCODE_INDEX_CORRUPTED);
	mock_release_buffers();
	mock_abort();
	MemoryContextReset(CurrentMemoryContext);

	for (BlockNumber block = 0; block < npages; block++)
	{
		if (changed[block])
			write_bytes(block, 0, sound[block].data, BLCKSZ);
		changed[block] = false;
	}
	return 0;
}
