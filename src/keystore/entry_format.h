/*
 * entry_format.h
 *		The layout of a key file.  doc/format.md describes it too.
 */
#ifndef SKV_KEYSTORE_ENTRY_FORMAT_H
#define SKV_KEYSTORE_ENTRY_FORMAT_H

#include "crypto/bytes.h"
#include "crypto/exchange.h"
#include "crypto/hash.h"
#include "crypto/prf.h"
#include "crypto/scrypt.h"
#include "keystore/disk.h"
#include "keystore/formula.h"

#define SKV_ENTRY_MAGIC "SKVENTRY"
#define SKV_ENTRY_VERSION 1
#define SKV_ENTRY_KEYRING_ID_SIZE 16
#define SKV_ENTRY_PATH_SIZE 1024
#define SKV_OWNER_SIZE 16
#define SKV_NOTE_SIZE 96

/* What is public of a passphrase: enough to seal a share, but not to open one. */
typedef struct SkvLatch
{
	uint8 salt[16];
	SkvScryptCost cost;
	uint8 zeros[13];
	uint8 public_key[SKV_EXCHANGE_KEY_SIZE];
} SkvLatch;

/* Written once. */
typedef struct SkvEntryHeader
{
	char magic[8];
	uint32 version;
	uint32 leaf_count;
	uint8 keyring_id[SKV_ENTRY_KEYRING_ID_SIZE];
	uint64 id; /* see skv_entry_id() */
	uint64 generation;
	uint64 ratchet;			   /* the generation whose key was drawn afresh */
	uint64 serial;			   /* greater in an entry written later */
	uint8 check[SKV_PRF_SIZE]; /* as in the keyring */
	uint32 database;
	uint32 origin; /* the template that left this entry for its clone, or 0 */
	uint32 mark;   /* OID of the keyring's table, unless version 0.1.0 wrote the entry */
	uint32 timeline;
	uint64 lsn; /* where the keyring is known to exist, or 0 */
	uint64 system_id;
	SkvLatch latch;
	char formula[SKV_FORMULA_MAX_LENGTH + 1];
	char data_directory[SKV_ENTRY_PATH_SIZE];
	char key_directory[SKV_ENTRY_PATH_SIZE];
	uint8 mac[SKV_PRF_SIZE]; /* of the above, under the key that the entry holds */
	uint8 checksum[SKV_HASH_SIZE];
} SkvEntryHeader;

typedef enum SkvEntryState
{
	SKV_ENTRY_IN_USE = 1,
	SKV_ENTRY_TENTATIVE = 2, /* the change that wrote it may not have finished */
	SKV_ENTRY_RETIRED = 3	 /* kept only to find the shares that are not yet destroyed */
} SkvEntryState;

typedef enum SkvShareState
{
	SKV_SHARE_STORED = 1,
	SKV_SHARE_DOUBTFUL = 2, /* the store may or may not have it */
	SKV_SHARE_GONE = 3
} SkvShareState;

/* What only a rotation ends: the key, or an earlier one that leads to it, was in another store. */
#define SKV_ENTRY_MOVED 0x01

/* What a rekey ends: the key leads to that of a relative that was dropped. */
#define SKV_ENTRY_OPENS_DROPPED 0x02

/* Overwritten in place.  It lies within one sector, and any mix of old and new bytes is valid. */
typedef struct SkvEntryStatus
{
	uint8 owner[SKV_OWNER_SIZE];
	int64 dropped_at; /* a TimestampTz, or 0 */
	uint8 state;
	uint8 flags;
	uint8 zeros[6];
	int64 dies_at;					/* as announced at the drop */
	SkvFileIdentity file;			/* of this file, and */
	SkvFileIdentity data_directory; /* of its writer's; zeros from version 0.1.0 */
	uint8 shares[SKV_FORMULA_MAX_LEAVES];
} SkvEntryStatus;

/* One for each leaf of the formula. */
typedef struct SkvEntryCell
{
	uint8 fingerprint[SKV_PRF_SIZE]; /* of the share, to tell which store gave a wrong one */
	uint8 note[SKV_NOTE_SIZE];
} SkvEntryCell;

typedef struct SkvEntryFile
{
	SkvEntryHeader header;
	SkvEntryStatus status;
	SkvEntryCell cells[SKV_FORMULA_MAX_LEAVES]; /* the file ends after leaf_count of them */
} SkvEntryFile;

#define SKV_ENTRY_FILE_SIZE(leaf_count)                                                            \
	(offsetof(SkvEntryFile, cells) + (leaf_count) * sizeof(SkvEntryCell))

StaticAssertDecl(sizeof(SkvLatch) == 64, "stored size");
StaticAssertDecl(sizeof(SkvEntryHeader) == 8448, "stored size");
StaticAssertDecl(sizeof(SkvEntryStatus) == 128, "stored size");
StaticAssertDecl(sizeof(SkvEntryCell) == 128, "stored size");

typedef enum SkvEntryForm
{
	SKV_ENTRY_SOUND,
	SKV_ENTRY_DAMAGED,
	SKV_ENTRY_TOO_NEW
} SkvEntryForm;

/* How many entries of one generation can have ids that follow from their series. */
#define SKV_ENTRY_ATTEMPTS 4

/*
 * The entries that succeed each other in one store form a series, and their ids
 * follow from it and their generations' check values.  So whoever knows of one
 * can find the shares of the later ones (K5).
 */
extern uint64 skv_entry_id(uint64 series, const uint8 *check, int attempt);
extern uint64 skv_entry_series(uint64 id, const uint8 *check);

/* Fills in the magic, the version, the MAC and the checksum. */
extern void skv_entry_header_finish(SkvEntryHeader *header, const SkvKey *key);

/* Whether a holder of this key wrote the header. */
extern bool skv_entry_header_is_authentic(const SkvEntryHeader *header, const SkvKey *key);

/* Judges the first `size` bytes of a key file and, if they are sound, parses the formula. */
extern SkvEntryForm skv_entry_file_parse(const SkvEntryFile *file, size_t size,
										 SkvFormula **formula);

#endif
