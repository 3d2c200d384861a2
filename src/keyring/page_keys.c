/*
 * page_keys.c
 *		A table of page keys in memory for secrets, with one place for each block.
 *
 * Each fold gives its leaf a new key.  Were keys kept by session, every session would
 * unwrap and derive each of them, and among many writers that is once for most puts.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "storage/spin.h"

#include "crypto/secret.h"
#include "keyring/page_keys.h"

/* There are two for each buffer, within these bounds. */
#define FEWEST_PLACES 1024
#define MOST_PLACES 32768

typedef struct Kept
{
	uint64 file;
	uint64 key_id;
	BlockNumber block;
	Oid database; /* InvalidOid in an empty place */
	SkvKey key;
	SkvKey source;
} Kept;

typedef struct Place
{
	slock_t lock;
	Kept kept;
} Place;

static Place *places = NULL;
static uint32 nplaces;

void
skv_page_keys_reset(void)
{
	nplaces = pg_nextpower2_32(Max(2 * Min(NBuffers, MOST_PLACES / 2), FEWEST_PLACES));
	if (places == NULL)
		places = skv_secret_map(nplaces * sizeof(Place), true);
	skv_wipe(places, nplaces * sizeof(Place));
	for (uint32 i = 0; i < nplaces; i++)
		SpinLockInit(&places[i].lock);
}

/* A file's pages do not displace one another until there are too many. */
static inline Place *
hold_place(SkvPageKeyName name)
{
	Place *place = &places[(name.file + MyDatabaseId + name.block) & (nplaces - 1)];

	SpinLockAcquire(&place->lock);
	return place;
}

static inline bool
is_for_page(const Kept *kept, SkvPageKeyName name)
{
	return kept->database == MyDatabaseId && kept->file == name.file && kept->block == name.block;
}

bool
skv_page_key_find(SkvPageKeyName name, const SkvKey *source, SkvKey *out)
{
	Place *place = hold_place(name);
	bool found = is_for_page(&place->kept, name) && place->kept.key_id == name.key_id &&
				 (source == NULL || skv_equal(source, &place->kept.source, sizeof(SkvKey)));

	if (found)
		*out = place->kept.key;
	SpinLockRelease(&place->lock);
	return found;
}

/* A wipe follows the change that voids the ticket, and takes this lock (C2). */
void
skv_page_key_keep(SkvPageKeyName name, const SkvKey *source, const SkvKey *key, SkvTicket ticket)
{
	Place *place = hold_place(name);

	if (ticket.changes != NULL && pg_atomic_read_u64(ticket.changes) == ticket.seen)
	{
		place->kept.file = name.file;
		place->kept.key_id = name.key_id;
		place->kept.block = name.block;
		place->kept.database = MyDatabaseId;
		place->kept.source = *source;
		place->kept.key = *key;
	}
	SpinLockRelease(&place->lock);
}

void
skv_page_key_drop(SkvPageKeyName name)
{
	Place *place = hold_place(name);

	if (is_for_page(&place->kept, name))
		memset(&place->kept, 0, sizeof(Kept));
	SpinLockRelease(&place->lock);
}

void
skv_page_keys_wipe(Oid database)
{
	for (Place *place = places; place < places + nplaces; place++)
	{
		SpinLockAcquire(&place->lock);
		if (place->kept.database == database)
			memset(&place->kept, 0, sizeof(Kept));
		SpinLockRelease(&place->lock);
	}
}
