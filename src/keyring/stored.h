/*
 * stored.h
 *		Every key and share that this server knows of, and destroying one by name (K4).
 */
#ifndef SKV_KEYRING_STORED_H
#define SKV_KEYRING_STORED_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

typedef enum SkvKeyState
{
	SKV_KEY_IN_USE,
	SKV_KEY_SUPERSEDED,	   /* the server will destroy it when it can */
	SKV_KEY_DROPPED,	   /* and this at the announced time; the rest stay until they are named */
	SKV_KEY_FOREIGN,	   /* another server wrote it */
	SKV_KEY_ORPHANED,	   /* its keyring is absent, and no drop was seen */
	SKV_KEY_OTHER_HISTORY, /* it does not fit its database's data */
	SKV_KEY_UNREADABLE
} SkvKeyState;

/* A key that lies wholly in its file, or one share of any other. */
typedef struct SkvStoredKey
{
	char *name;
	char *key; /* the name that all its shares have in common */
	Oid database;
	uint64 generation; /* 0 if unknown */
	char *store;	   /* NULL if unknown */
	SkvKeyState state;
	TimestampTz dies_at; /* 0 unless dropped */
	bool of_primary;	 /* this is a standby, and the keyring says that its primary has it */
	bool rotation_owed;	 /* it follows from a key that was in another store */
	bool opens_dropped;	 /* it leads to the key of a relative that was dropped */
} SkvStoredKey;

/* Lists them, for all databases.  Returns NULL, or a sentence on why the list may be short. */
extern char *skv_stored_keys(List **keys);

/*
 * Destroys the key that a name, or the name of one of its shares, stands for; false
 * if there is none.  With `force`, a store that does not answer is forgotten.
 */
extern bool skv_stored_key_destroy(const char *name, bool force);

#endif
