/*
 * table.h
 *		The keyring's rows: public facts, appended and never changed.
 */
#ifndef SKV_KEYRING_TABLE_H
#define SKV_KEYRING_TABLE_H

#include "access/xlogdefs.h"
#include "nodes/pg_list.h"

#include "compat.h"
#include "crypto/aead.h"
#include "keyring/keyring.h"
#include "keystore/entry_format.h"

#define SKV_KEYRING_NAME "securekv_keyring"
#define SKV_SALT_SIZE 32

typedef enum SkvFactKind
{
	SKV_FACT_DEFERRED = 1,	 /* the extension was created without a key */
	SKV_FACT_GENERATION = 2, /* a generation began */
	SKV_FACT_COMPLETE = 3,	 /* no live file needs a generation before this one */
	SKV_FACT_STORE = 4,		 /* shares outside the key directory were put, or are gone */
	SKV_FACT_IMAGES = 5		 /* what has become of a generation's row images: see images.h */
} SkvFactKind;

typedef enum SkvSharesState
{
	SKV_SHARES_UNMARKED = 0, /* put by version 0.1.0, which did not say when they went */
	SKV_SHARES_STORED = 1,
	SKV_SHARES_GONE = 2
} SkvSharesState;

typedef struct SkvFact
{
	char magic[8];
	uint16 version;
	uint16 kind;
	uint32 timeline;
	uint8 keyring_id[SKV_KEYRING_ID_SIZE];
	uint64 generation;

	/*
	 * The generation, this or an earlier one, whose key was drawn afresh.  In a
	 * COMPLETE fact, the oldest whose shares outside are not known to be gone, or 0.
	 */
	uint64 ratchet;
	int64 time;
	uint64 lsn;
	union
	{
		uint8 salt[SKV_SALT_SIZE];
		struct
		{
			uint64 entry;
			uint64 state;
		} shares; /* in a STORE fact */
	};
	union
	{
		uint8 check[SKV_PRF_SIZE];
		uint8 writer[SKV_PRF_SIZE]; /* in a STORE fact: stands for a key directory, or is zeros */
	};
	uint8 secret[SKV_KEY_SIZE + SKV_SEAL_OVERHEAD];
	uint32 database;
} SkvFact;

StaticAssertDecl(sizeof(SkvFact) == 192, "stored size");
StaticAssertDecl(SKV_KEYRING_ID_SIZE == SKV_ENTRY_KEYRING_ID_SIZE, "one id, two floors");

typedef struct SkvStoreFact
{
	SkvFact fact;
	char formula[FLEXIBLE_ARRAY_MEMBER];
} SkvStoreFact;

/* Where the rows are. */
typedef struct SkvKeyringTable
{
	Oid relid;
	SkvFileLocator locator;
	bool uncommitted; /* this transaction is creating the extension */
} SkvKeyringTable;

/* The facts of the generations from `first` to `current`. */
typedef struct SkvKeyring
{
	SkvKeyringTable table;
	uint8 id[SKV_KEYRING_ID_SIZE];
	bool deferred;
	uint64 first;
	uint64 current; /* 0 if there is no key */
	uint64 complete;
	SkvFact **begun;
	SkvFact **completed; /* NULL where a rekey did not finish */
	List *stores;		 /* of SkvStoreFact, newest first */
	List *images;		 /* of SkvFact */
} SkvKeyring;

/* Finds the table, and locks it until the caller unlocks it; false if the extension is absent. */
extern bool skv_keyring_table_find(SkvKeyringTable *table);

/*
 * Reads back to generation `floor`, or to the newest complete one if that is
 * earlier.  Takes no lock and reads no catalog, so it may run under a buffer lock.
 */
extern SkvKeyring *skv_keyring_table_read(const SkvKeyringTable *table, uint64 floor);

/* The id of the keyring in a table, or NULL if it has no key or is no keyring.  Reads likewise. */
extern const uint8 *skv_keyring_table_id(const SkvKeyringTable *table);

/* Reads further back, if need be. */
extern void skv_keyring_reach(SkvKeyring *keyring, uint64 floor);

/* The fact that began a generation, or NULL if it is outside what was read. */
extern const SkvFact *skv_keyring_begun(const SkvKeyring *keyring, uint64 generation);

/* The fact that completed it, or NULL. */
extern const SkvFact *skv_keyring_completion(const SkvKeyring *keyring, uint64 generation);

/* Fills in magic, version, time, place and database, appends the fact for good, and flushes WAL. */
extern void skv_keyring_table_append(const SkvKeyringTable *table, SkvFact *fact,
									 const char *formula);

/* The end of WAL: as written, or on a standby as replayed. */
extern XLogRecPtr skv_wal_position(TimeLineID *timeline);

#endif
