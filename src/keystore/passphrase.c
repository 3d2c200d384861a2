/*
 * passphrase.c
 *		The passphrase store.
 *
 * scrypt turns the passphrase into an X25519 private key, and shares are sealed
 * to its public key.  So a rekey can store the next key while neither the
 * passphrase nor anything made from it stays in memory, and even if the
 * database was opened through other stores of its formula.
 */
#include "postgres.h"

#include "crypto/aead.h"
#include "crypto/offer.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keystore/passphrase.h"
#include "keystore/store.h"

typedef struct Note
{
	uint8 sender[SKV_EXCHANGE_KEY_SIZE]; /* public half of a key used once */
	uint8 sealed[SKV_KEY_SIZE + SKV_SEAL_OVERHEAD];
} Note;

StaticAssertDecl(sizeof(Note) == 92 && sizeof(Note) <= SKV_NOTE_SIZE, "stored size");

void
skv_latch_create(SkvBytes passphrase, SkvLatch *latch)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	memset(latch, 0, sizeof(*latch));
	skv_random(latch->salt, sizeof(latch->salt));
	latch->cost = SKV_SCRYPT_DEFAULT_COST;
	skv_scrypt(passphrase, skv_bytes(latch->salt, sizeof(latch->salt)), latch->cost, key);
	skv_exchange_public_key(key, latch->public_key);
}

bool
skv_latch_open(const SkvLatch *latch, SkvBytes passphrase, SkvKey *key)
{
	uint8 public_key[SKV_EXCHANGE_KEY_SIZE];

	if (!skv_scrypt_cost_is_valid(latch->cost))
		return false;
	skv_scrypt(passphrase, skv_bytes(latch->salt, sizeof(latch->salt)), latch->cost, key);
	skv_exchange_public_key(key, public_key);
	return skv_equal(public_key, latch->public_key, sizeof(public_key));
}

/* The key that seals the note, from either side's private key and the other's public one. */
static SkvKey *
agree(const SkvShelf *shelf, const SkvKey *ours, const uint8 *theirs)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	uint8 both[2 * SKV_EXCHANGE_KEY_SIZE];

	if (!skv_exchange(ours, theirs, key))
		return NULL;
	memcpy(both, ((const Note *) shelf->note)->sender, SKV_EXCHANGE_KEY_SIZE);
	memcpy(both + SKV_EXCHANGE_KEY_SIZE, shelf->latch->public_key, SKV_EXCHANGE_KEY_SIZE);
	skv_derive_key(key, "securekv passphrase", skv_bytes(both, sizeof(both)), key);
	return key;
}

static void
passphrase_prepare(SkvShelf *shelf, const SkvKey *share)
{
	Note *note = (Note *) shelf->note;
	SkvKey *once = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	SkvKey *key;

	skv_random_key(once);
	skv_exchange_public_key(once, note->sender);
	key = agree(shelf, once, shelf->latch->public_key);
	if (key == NULL)
		elog(ERROR, "passphrase store has no public key");
	skv_seal(key, skv_bytes(NULL, 0), skv_bytes(share, SKV_KEY_SIZE), note->sealed);
}

static bool
passphrase_get(SkvShelf *shelf, SkvKey *share)
{
	const Note *note = (const Note *) shelf->note;
	SkvKey *key;

	if (shelf->latch_key == NULL)
	{
		shelf->failure = "it needs the right passphrase";
		return false;
	}
	key = agree(shelf, shelf->latch_key, note->sender);
	if (key != NULL && skv_open(key, skv_bytes(NULL, 0),
								skv_bytes(note->sealed, sizeof(note->sealed)), share->bytes))
		return true;
	shelf->failure = "its sealed share is damaged";
	return false;
}

/* As a store that is down, it lets the rest of a formula go on erasing. */
static const char *
passphrase_lacks(void)
{
	return skv_crypto_offers(SKV_X25519) ? NULL : "this server's OpenSSL does not offer X25519";
}

const SkvStore skv_passphrase_store = {
	.lacks = passphrase_lacks, .prepare = passphrase_prepare, .get = passphrase_get};
