/*
 * test_crypto.c
 *		The primitives against published vectors, and against tampering.
 *
 * Links: src/crypto
 */
#include "postgres.h"

#include <sys/wait.h>
#include <unistd.h>

#include "utils/memutils.h"

#include "crypto/aead.h"
#include "crypto/exchange.h"
#include "crypto/hash.h"
#include "crypto/prf.h"
#include "crypto/random.h"
#include "crypto/scrypt.h"
#include "crypto/secret.h"
#include "crypto/shamir.h"
#include "crypto/sign.h"
#include "unit.h"

static SkvBytes
hex(const char *digits)
{
	size_t len = strlen(digits) / 2;
	uint8 *bytes = palloc(len);

	for (size_t i = 0; i < len; i++)
	{
		char pair[] = {digits[2 * i], digits[2 * i + 1], '\0'};

		bytes[i] = strtoul(pair, NULL, 16);
	}
	return skv_bytes(bytes, len);
}

/* Padded with zeros, as HMAC itself pads a short key. */
static const SkvKey *
hex_key(const char *digits)
{
	SkvBytes bytes = hex(digits);

	return memcpy(palloc0(sizeof(SkvKey)), bytes.data, bytes.len);
}

static SkvBytes
ascii(const char *string)
{
	return skv_bytes(string, strlen(string));
}

static bool
is(const void *got, const char *digits)
{
	SkvBytes expected = hex(digits);

	return memcmp(got, expected.data, expected.len) == 0;
}

/* McGrew and Viega, "The Galois/Counter Mode of Operation", test cases 13, 14 and 16. */
static void
test_gcm_vectors(void)
{
	static const struct
	{
		const char *key;
		const char *bound;
		const char *plain;
		const char *sealed;
	} cases[] = {
		{"", "", "",
		 "000000000000000000000000"
		 "530f8afbc74536b9a963b4f1c4cb738b"},
		{"", "", "00000000000000000000000000000000",
		 "000000000000000000000000"
		 "cea7403d4d606b6e074ec5d3baf39d18"
		 "d0d1c8a799996bf0265b98b5d48ab919"},
		{"feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308",
		 "feedfacedeadbeeffeedfacedeadbeefabaddad2",
		 "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
		 "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39",
		 "cafebabefacedbaddecaf888"
		 "522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa"
		 "8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"
		 "76fc6ece0f4e1768cddf8853bb2d551b"},
	};

	for (size_t i = 0; i < lengthof(cases); i++)
	{
		const SkvKey *key = hex_key(cases[i].key);
		SkvBytes expected = hex(cases[i].sealed);
		uint8 *sealed = memcpy(palloc(expected.len), expected.data, SKV_NONCE_SIZE);
		uint8 *plain = palloc(expected.len - SKV_SEAL_OVERHEAD);

		skv_seal_with_nonce(key, hex(cases[i].bound), hex(cases[i].plain), sealed);
		unit_ok(is(sealed, cases[i].sealed), "GCM seals vector %zu", i);
		unit_ok(skv_open(key, hex(cases[i].bound), expected, plain) && is(plain, cases[i].plain),
				"GCM opens vector %zu", i);
	}
}

static struct
{
	SkvKey key;
	uint8 bound[20];
	uint8 sealed[40 + SKV_SEAL_OVERHEAD];
} trial;

static bool
trial_opens(size_t sealed_len)
{
	static const uint8 zeros[40];
	uint8 plain[40] = {0};
	bool opened = skv_open(&trial.key, skv_bytes(trial.bound, sizeof(trial.bound)),
						   skv_bytes(trial.sealed, sealed_len), plain);

	unit_require(opened || memcmp(plain, zeros, sizeof(plain)) == 0);
	return opened;
}

static void
flip_each_bit(const char *name, uint8 *bytes, size_t len)
{
	int opened = 0;

	for (size_t bit = 0; bit < 8 * len; bit++)
	{
		bytes[bit / 8] ^= 1 << bit % 8;
		opened += trial_opens(sizeof(trial.sealed));
		bytes[bit / 8] ^= 1 << bit % 8;
	}
	unit_ok(opened == 0 && trial_opens(sizeof(trial.sealed)), "every flipped bit of the %s shows",
			name);
}

static void
test_tampering(void)
{
	uint8 plain[40];
	int opened = 0;

	unit_fill(&trial, sizeof(trial));
	unit_fill(plain, sizeof(plain));
	skv_seal(&trial.key, skv_bytes(trial.bound, sizeof(trial.bound)),
			 skv_bytes(plain, sizeof(plain)), trial.sealed);

	flip_each_bit("key", trial.key.bytes, SKV_KEY_SIZE);
	flip_each_bit("bound data", trial.bound, sizeof(trial.bound));
	flip_each_bit("nonce", trial.sealed, SKV_NONCE_SIZE);
	flip_each_bit("ciphertext", trial.sealed + SKV_NONCE_SIZE, sizeof(plain));
	flip_each_bit("tag", trial.sealed + SKV_NONCE_SIZE + sizeof(plain), SKV_TAG_SIZE);
	for (size_t len = 0; len < sizeof(trial.sealed); len++)
		opened += trial_opens(len);
	unit_ok(opened == 0, "every truncation shows");
}

/* More keys than there are contexts, in random order, against contexts that were just made. */
static void
test_kept_contexts(void)
{
	SkvKey keys[20];
	uint8 sealed[lengthof(keys)][8 + SKV_SEAL_OVERHEAD];
	uint8 macs[lengthof(keys)][SKV_PRF_SIZE];
	bool agree = true;

	unit_fill(keys, sizeof(keys));
	for (size_t i = 0; i < lengthof(keys); i++)
	{
		skv_aead_forget();
		skv_prf_forget();
		skv_seal(&keys[i], ascii(""), ascii("12345678"), sealed[i]);
		skv_prf(&keys[i], ascii("message"), macs[i]);
	}
	for (int round = 0; round < 20000; round++)
	{
		uint32 i = unit_below(round % 200 < 100 ? 4 : lengthof(keys));
		uint32 j = unit_below(4);
		uint8 out[sizeof(sealed[0])];

		agree &= skv_open(&keys[i], ascii(""), skv_bytes(sealed[j], sizeof(out)), out) == (i == j);
		memcpy(out, sealed[i], SKV_NONCE_SIZE);
		skv_seal_with_nonce(&keys[i], ascii(""), ascii("12345678"), out);
		agree &= memcmp(out, sealed[i], sizeof(out)) == 0;
		skv_prf(&keys[i], ascii("message"), out);
		agree &= memcmp(out, macs[i], SKV_PRF_SIZE) == 0;
	}
	unit_ok(agree, "kept contexts give what fresh ones do");
}

static void
test_hashes(void)
{
	SkvHash *running = skv_hash_create(CurrentMemoryContext);
	SkvKey key = *hex_key("4a656665");
	uint8 out[SKV_HASH_SIZE];

	skv_hash(ascii("abc"), out);
	unit_ok(is(out, "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
			"SHA-256, FIPS 180");
	for (int i = 0; i < 100000; i++)
		skv_hash_add(running, ascii("aaaaaaaaaa"));
	skv_hash_finish(running, out);
	unit_ok(is(out, "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0"),
			"SHA-256 in pieces");
	skv_hash_finish(running, out);
	unit_ok(is(out, "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"),
			"and then of nothing");

	skv_prf(hex_key("0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b0b"), ascii("Hi There"), out);
	unit_ok(is(out, "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"),
			"HMAC, RFC 4231 case 1");
	skv_prf(&key, ascii("what do ya want for nothing?"), out);
	unit_ok(is(out, "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"),
			"HMAC, RFC 4231 case 2");

	skv_prf(&key, skv_bytes("why\0where", 9), out);
	skv_derive_key(&key, "why", ascii("where"), &key);
	unit_ok(skv_equal(&key, out, sizeof(out)),
			"a key is derived, in place, from purpose, zero and context");
}

static void
test_curves(void)
{
	const SkvKey *signer =
		hex_key("4ccd089b28ff96da9db6c346ec114e0f5b8a319f35aba624da8cf6ed4fb8a6fb");
	const SkvKey *alice =
		hex_key("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a");
	uint8 public_key[SKV_PUBLIC_KEY_SIZE];
	uint8 signature[SKV_SIGNATURE_SIZE];
	SkvKey shared;
	int accepted = 0;

	skv_sign_public_key(signer, public_key);
	skv_sign(signer, hex("72"), signature);
	unit_ok(is(public_key, "3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c") &&
				is(signature, "92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da"
							  "085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00") &&
				skv_sign_verify(public_key, hex("72"), signature),
			"Ed25519, RFC 8032 test 2");
	for (int i = 0; i < SKV_SIGNATURE_SIZE; i++)
	{
		signature[i] ^= 1;
		accepted += skv_sign_verify(public_key, hex("72"), signature);
		signature[i] ^= 1;
	}
	unit_ok(accepted == 0 && !skv_sign_verify(public_key, hex("73"), signature),
			"a changed signature or message shows");

	skv_exchange_public_key(alice, public_key);
	unit_ok(is(public_key, "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a") &&
				skv_exchange(
					alice,
					hex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f").data,
					&shared) &&
				is(&shared, "4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742"),
			"X25519, RFC 7748 section 6.1");
	unit_ok(!skv_exchange(alice, hex_key("")->bytes, &shared), "a point of small order is refused");
}

static void
test_scrypt(void)
{
	SkvKey key;

	skv_scrypt(ascii("password"), ascii("NaCl"), (SkvScryptCost){10, 8, 16}, &key);
	unit_ok(is(&key, "fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162"),
			"scrypt, RFC 7914");
	unit_ok(skv_scrypt_cost_is_valid(SKV_SCRYPT_DEFAULT_COST) &&
				!skv_scrypt_cost_is_valid((SkvScryptCost){21, 8, 1}) &&
				!skv_scrypt_cost_is_valid((SkvScryptCost){255, 255, 255}) &&
				!skv_scrypt_cost_is_valid((SkvScryptCost){10, 0, 1}),
			"absurd costs are refused");
}

static void
test_shamir(void)
{
	const uint8 points[] = {0x83, 0x13};
	SkvKey shares[7];
	SkvKey secret;
	SkvKey joined;
	bool exact = true;

	/* FIPS 197 has 57 * 83 = c1 and 57 * 13 = fe; these lie on the line 2a + 57 x. */
	memset(&shares[0], 0xc1 ^ 0x2a, sizeof(SkvKey));
	memset(&shares[1], 0xfe ^ 0x2a, sizeof(SkvKey));
	skv_shamir_join(shares, points, 2, &joined);
	unit_ok(is(&joined, "2a2a2a2a"), "sharing is in the field of FIPS 197");

	unit_fill(&secret, sizeof(secret));
	for (int needed = 1; needed <= 7; needed++)
	{
		skv_shamir_split(&secret, needed, 7, shares);
		for (int set = 1; set < 1 << 7; set++)
		{
			SkvKey taken[7];
			uint8 at[7];
			int count = 0;

			for (int i = 0; i < 7; i++)
			{
				taken[count] = shares[i];
				at[count] = i + 1;
				count += set >> i & 1;
			}
			skv_shamir_join(taken, at, count, &joined);
			exact &= skv_equal(&joined, &secret, sizeof(secret)) == (count >= needed);
		}
	}
	unit_ok(exact, "any K of 7 shares give the secret, and no fewer do");
}

static void
test_fork(void)
{
	uint8 *drawn = skv_secret_map(2 * (size_t) SKV_NONCE_SIZE, true);
	pid_t child;

	skv_random(drawn, 1);
	child = fork();
	skv_random(drawn + (child == 0 ? 0 : SKV_NONCE_SIZE), SKV_NONCE_SIZE);
	if (child == 0)
		_exit(0);
	unit_require(waitpid(child, NULL, 0) == child);
	unit_ok(!is(drawn + 1, "0000000000000000") &&
				!skv_equal(drawn, drawn + SKV_NONCE_SIZE, SKV_NONCE_SIZE),
			"a child does not repeat its parent's nonces");
}

static void
note_if_wiped(void *secret)
{
	unit_ok(is(*(void **) secret, "0000000000000000"), "a secret is wiped with its memory context");
}

static void
test_secrets(void)
{
	MemoryContext memory =
		AllocSetContextCreate(CurrentMemoryContext, "test", ALLOCSET_SMALL_SIZES);
	void *secret;
	MemoryContextCallback afterwards = {.func = note_if_wiped, .arg = &secret};
	SkvKey *key = skv_key_alloc();

	/* Callbacks run last first, and before the memory is freed. */
	MemoryContextRegisterResetCallback(memory, &afterwards);
	secret = memset(skv_secret_alloc(memory, 8), 0xff, 8);
	MemoryContextDelete(memory);

	memset(key, 0xff, sizeof(*key));
	skv_key_free(key);
	unit_ok(memchr(key->bytes + sizeof(void *), 0xff, SKV_KEY_SIZE - sizeof(void *)) == NULL,
			"a freed key is wiped");
}

int
main(void)
{
	test_gcm_vectors();
	test_tampering();
	test_kept_contexts();
	test_hashes();
	test_curves();
	test_scrypt();
	test_shamir();
	test_fork();
	test_secrets();
	return unit_done();
}
