/*
 * directory.h
 *		The key directory: which entries it holds, and whose they are.
 */
#ifndef SKV_KEYSTORE_DIRECTORY_H
#define SKV_KEYSTORE_DIRECTORY_H

#include "nodes/pg_list.h"

#include "keystore/entry_format.h"

typedef enum SkvOwner
{
	SKV_OWNER_SELF,
	SKV_OWNER_COPY, /* the file was copied or moved here: it is ours, shares kept elsewhere are not
					 */
	SKV_OWNER_OTHER /* another server uses this very directory, and wrote the file */
} SkvOwner;

/* One file of the key directory: one key, of one generation, for one database of one server. */
typedef struct SkvEntry
{
	char *path;
	uint8 keyring_id[SKV_ENTRY_KEYRING_ID_SIZE]; /* these two are from the file's name */
	Oid database;
	const char *fault; /* NULL, or a phrase that says why the rest cannot be trusted */
	bool debris;	   /* the fault is damage, as a crash while writing or destroying leaves */
	SkvOwner owner;
	SkvEntryFile *file; /* wiped with the memory context */
	SkvFormula *formula;
} SkvEntry;

/* Lists the entries of a keyring, or of all if NULL.  Returns NULL, or a sentence on what failed.
 */
extern char *skv_directory_list(const uint8 *keyring_id, List **entries);

/* Makes the directory if need be.  Returns NULL, or a sentence on what failed. */
extern char *skv_directory_prepare(void);

/* The name of an entry, which is unique in every store. */
extern char *skv_directory_entry_name(const SkvEntryHeader *header);

/* Fills in the paths and the owner of a new entry. */
extern void skv_directory_stamp(SkvEntryFile *file);

/* The value of SkvEntryStatus.owner that means this server. */
extern void skv_directory_owner(uint8 owner[SKV_OWNER_SIZE]);

/* Whether the entry was written with the paths that this server has now. */
extern bool skv_directory_is_home(const SkvEntryHeader *header);

#endif
