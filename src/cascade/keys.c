/*
 * keys.c
 *		Unwrapping keys down the cascade, and caching them.
 *
 * A page's key changes only under that page's exclusive lock, in the record
 * that changes its slot.  So whoever holds a page locked finds the right key in
 * its parent.  A cached key is known by its page's key id, and needs no
 * invalidation: after a re-key the id no longer matches.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/rel.h"

#include "base/watch.h"
#include "cascade/keys.h"
#include "cascade/path.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keyring/page_keys.h"

#define CACHED_KEYS 1024
#define OWN_KEYS 256
#define SCRATCH_KEYS 64

typedef struct CachedKey
{
	bool valid;
	BlockNumber block;
	uint64 key_id;
	uint8 file_id[SKV_FILE_ID_SIZE];
	SkvKey *key;
} CachedKey;

static CachedKey cached_keys[CACHED_KEYS];
static CachedKey own_keys[OWN_KEYS]; /* derived ones, that this session may write with */
static SkvKey *scratch_keys[SCRATCH_KEYS];
static int nscratch = 0;

/* Wraps the roots of this session's temporary tables, and dies with it. */
static SkvKey *session_key = NULL;

SkvKey *
skv_scratch_key(void)
{
	skv_watch_transactions();
	if (nscratch == SCRATCH_KEYS)
		elog(ERROR, "too many securekv keys in use at once");
	if (scratch_keys[nscratch] == NULL)
		scratch_keys[nscratch] = skv_key_alloc();
	return scratch_keys[nscratch++];
}

void
skv_release_scratch_key(SkvKey *key)
{
	Assert(key == scratch_keys[nscratch - 1]);
	skv_wipe(key, sizeof(*key));
	nscratch--;
}

const SkvKey *
skv_fresh_key(void)
{
	SkvKey *key = skv_scratch_key();

	skv_random_key(key);
	return key;
}

void
skv_fresh_keys_wipe(void)
{
	while (nscratch > 0)
		skv_release_scratch_key(scratch_keys[nscratch - 1]);
}

static SkvSlotBinding
slot_binding(const SkvFile *file, BlockNumber child)
{
	SkvSlotBinding binding;

	memcpy(binding.file_id, file->id, SKV_FILE_ID_SIZE);
	binding.block = child;
	return binding;
}

static SkvRootBinding
root_binding(const SkvFile *file, const SkvMeta *meta)
{
	SkvRootBinding binding;

	memcpy(binding.file_id, file->id, SKV_FILE_ID_SIZE);
	binding.generation = meta->generation;
	return binding;
}

void
skv_wrap_slot(const SkvFile *file, const SkvKey *parent_key, BlockNumber child, const SkvKey *key,
			  uint8 slot[SKV_WRAPPED_KEY_SIZE])
{
	SkvSlotBinding binding = slot_binding(file, child);

	skv_seal(parent_key, skv_bytes(&binding, sizeof(binding)), skv_bytes(key, sizeof(*key)), slot);
}

bool
skv_open_slot(const SkvFile *file, const SkvKey *parent_key, BlockNumber child, const uint8 *slot,
			  SkvKey *key)
{
	SkvSlotBinding binding = slot_binding(file, child);

	return skv_open(parent_key, skv_bytes(&binding, sizeof(binding)),
					skv_bytes(slot, SKV_WRAPPED_KEY_SIZE), key->bytes);
}

static void
unwrap_slot(const SkvFile *file, const SkvKey *parent_key, BlockNumber child, const uint8 *slot,
			SkvKey *key)
{
	if (!skv_open_slot(file, parent_key, child, slot, key))
		skv_page_corrupt(file, skv_place_of(child).parent,
						 psprintf("The key that it holds for block %u is not authentic.", child));
}

void
skv_rewrap_slot(const SkvFile *file, const SkvKey *old_key, const SkvKey *new_key,
				BlockNumber child, uint8 slot[SKV_WRAPPED_KEY_SIZE])
{
	SkvKey *key = skv_scratch_key();

	unwrap_slot(file, old_key, child, slot, key);
	skv_wrap_slot(file, new_key, child, key, slot);
	skv_release_scratch_key(key);
}

/* The key above the root, in a scratch key. */
static SkvKey *
wrapping_key(const SkvFile *file, const SkvMeta *meta)
{
	SkvKey *key = skv_scratch_key();

	if (file->rel->rd_rel->relpersistence != RELPERSISTENCE_TEMP)
	{
		skv_keyring_wrapping_key(&meta->generation, key);
		return key;
	}
	if (session_key == NULL)
	{
		skv_random_key(key);
		session_key = skv_key_alloc();
		*session_key = *key;
	}
	*key = *session_key;
	return key;
}

void
skv_wrap_root(const SkvFile *file, const SkvKey *root, SkvMeta *meta)
{
	SkvRootBinding binding = root_binding(file, meta);
	SkvKey *wrapping = wrapping_key(file, meta);

	skv_seal(wrapping, skv_bytes(&binding, sizeof(binding)), skv_bytes(root, sizeof(*root)),
			 meta->root);
	skv_release_scratch_key(wrapping);
}

static void
unwrap_root(const SkvFile *file, const SkvMeta *meta, SkvKey *root)
{
	SkvRootBinding binding = root_binding(file, meta);
	SkvKey *wrapping = wrapping_key(file, meta);

	if (!skv_open(wrapping, skv_bytes(&binding, sizeof(binding)),
				  skv_bytes(meta->root, SKV_WRAPPED_KEY_SIZE), root->bytes))
		skv_page_corrupt(file, SKV_META_BLOCK, "The file's root key is not authentic.");
	skv_release_scratch_key(wrapping);
}

/* The metapage's facts are the bound data of a seal that holds nothing else. */
void
skv_meta_sign(const SkvKey *root, SkvMeta *meta)
{
	skv_seal(root, skv_bytes(meta, offsetof(SkvMeta, check)), skv_bytes("", 0), meta->check);
}

static void
verify_facts(const SkvFile *file, const SkvMeta *meta, const SkvKey *root)
{
	uint8 nothing;

	if (!skv_open(root, skv_bytes(meta, offsetof(SkvMeta, check)),
				  skv_bytes(meta->check, sizeof(meta->check)), &nothing))
		skv_page_corrupt(file, SKV_META_BLOCK, "The metapage is not authentic.");
}

const SkvMeta *
skv_meta_verified(SkvFile *file, SkvPage page)
{
	const SkvMeta *meta = &((const SkvMetaPage *) page.header)->meta;

	verify_facts(file, meta, skv_key_page_key(file, page));
	return meta;
}

void
skv_open_metapage(const SkvFile *file, const SkvMeta *meta, SkvKey *root)
{
	unwrap_root(file, meta, root);
	verify_facts(file, meta, root);
}

static void
unwrap_from_parent(SkvFile *file, BlockNumber block, SkvKey *key)
{
	SkvPlace place = skv_place_of(block);
	SkvPage parent = skv_key_page_lock(file, place.parent, false);

	unwrap_slot(file, skv_key_page_key(file, parent), block,
				((const SkvKeyPage *) parent.header)->slots[place.slot], key);
	skv_page_unlock(parent);
}

void
skv_data_page_key(SkvFile *file, SkvPage page, SkvKey *key)
{
	unwrap_from_parent(file, page.block, key);
}

static bool
is_key_of(const CachedKey *cached, const SkvFile *file, SkvPage page)
{
	return cached->valid && cached->key_id == page.header->key_id && cached->block == page.block &&
		   memcmp(cached->file_id, file->id, SKV_FILE_ID_SIZE) == 0;
}

static void
cache_key(CachedKey *cached, const SkvFile *file, SkvPage page, const SkvKey *key)
{
	if (cached->key == NULL)
		cached->key = skv_key_alloc();
	*cached->key = *key;
	cached->valid = true;
	cached->block = page.block;
	cached->key_id = page.header->key_id;
	memcpy(cached->file_id, file->id, SKV_FILE_ID_SIZE);
}

const SkvKey *
skv_key_page_key(SkvFile *file, SkvPage page)
{
	CachedKey *cached = &cached_keys[page.header->key_id % CACHED_KEYS];
	SkvKey *key;

	if (is_key_of(cached, file, page))
		return cached->key;

	key = skv_scratch_key();
	if (page.block == SKV_META_BLOCK)
		unwrap_root(file, &((const SkvMetaPage *) page.header)->meta, key);
	else
		unwrap_from_parent(file, page.block, key);
	cache_key(cached, file, page, key);
	skv_release_scratch_key(key);
	return cached->key;
}

static void
forget_keys(CachedKey *keys, int count)
{
	for (int i = 0; i < count; i++)
	{
		if (!keys[i].valid)
			continue;
		keys[i].valid = false;
		skv_wipe(keys[i].key, sizeof(SkvKey));
	}
}

static inline SkvPageKeyName
shared_name(const SkvFile *file, SkvPage page)
{
	SkvPageKeyName name = {.key_id = page.header->key_id, .block = page.block};

	memcpy(&name.file, file->id, sizeof(name.file));
	return name;
}

/* By block, so that a page's new key takes the place of its old one. */
static inline CachedKey *
own_place(const SkvFile *file, SkvPage page)
{
	return &own_keys[(page.block + file->id[0]) % OWN_KEYS];
}

/*
 * A temporary table's keys must die with its session, and so are not shared.  A writer takes
 * another session's key only if the cascade still leads to it, or a lost write of a key page
 * would have new rows sealed under a key that is in memory alone.
 */
void
skv_derived_key(SkvFile *file, SkvPage page, bool to_write, SkvDerive derive, SkvKey *out)
{
	bool shares = !RelationUsesLocalBuffers(file->rel);
	CachedKey *own = own_place(file, page);
	SkvPageKeyName name = shared_name(file, page);
	SkvKey *page_key;

	if (is_key_of(own, file, page))
	{
		*out = *own->key;
		return;
	}
	if (own->block == page.block)
		forget_keys(own, 1);
	if (shares && !to_write && skv_page_key_find(name, NULL, out))
		return;

	page_key = skv_scratch_key();
	unwrap_from_parent(file, page.block, page_key);
	if (!shares || !skv_page_key_find(name, page_key, out))
	{
		derive(file, page, page_key, out);
		if (shares)
			skv_page_key_keep(name, page_key, out, skv_keyring_ticket());
	}
	skv_release_scratch_key(page_key);
	cache_key(own, file, page, out);
}

/* Else an old image of the page, should the disk give one back, would still open and take rows. */
void
skv_retire_derived_key(const SkvFile *file, SkvPage page)
{
	forget_keys(own_place(file, page), 1);
	skv_page_key_drop(shared_name(file, page));
}

void
skv_forget_derived_keys(void)
{
	forget_keys(own_keys, OWN_KEYS);
	skv_page_keys_wipe(MyDatabaseId);
}

static void
forget_cached_keys(void)
{
	forget_keys(cached_keys, CACHED_KEYS);
	forget_keys(own_keys, OWN_KEYS);
}

void
skv_keys_init(void)
{
	skv_keyring_on_lock(forget_cached_keys);
}
