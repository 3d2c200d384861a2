/*
 * directory.h
 *		The key directory: which entries it holds, and whose they are.
 */
#ifndef SKV_KEYSTORE_DIRECTORY_H
#define SKV_KEYSTORE_DIRECTORY_H

#include "nodes/pg_list.h"

#include "keystore/entry_format.h"

/* Who wrote an entry.  Only in the first two cases may its file be changed unasked (K4). */
typedef enum SkvOwner
{
	SKV_OWNER_SELF,
	SKV_OWNER_COPY,		   /* the file is a copy made for us; shares kept elsewhere are not ours */
	SKV_OWNER_PREDECESSOR, /* a data directory that had the path of ours */
	SKV_OWNER_RIVAL,	   /* one that still exists, and uses this very key directory */
	SKV_OWNER_OTHER		   /* any other, or it cannot be told */
} SkvOwner;

/* One key, of one generation, for one database of one server. */
typedef struct SkvEntry
{
	char *name; /* unique in every store; its shares add their leaves' numbers */
	char *path; /* of its file; NULL if only its shares elsewhere are known of */
	uint8 keyring_id[SKV_ENTRY_KEYRING_ID_SIZE]; /* these two are from the name */
	Oid database;
	const char *fault; /* NULL, or a phrase that says why the rest cannot be trusted */
	bool blank;		   /* the faulty file holds no key: a crash left it half written, or zeroed */
	bool linked;	   /* it is not ours, and has a name elsewhere too: it is never written to */
	bool unwritten;	   /* it has just failed to be stored, and never held its key */
	bool forgotten;	   /* a share that could not be reached counts as gone */
	SkvOwner owner;
	SkvEntryFile *file; /* wiped with the memory context */
	SkvFormula *formula;
	int first_leaf; /* 0, but for a lone share whose formula is unknown */
} SkvEntry;

/* Whether version 0.1.0 wrote an entry's file, and whether all we have is the name of a share. */
#define skv_entry_is_legacy(entry) ((entry)->path != NULL && (entry)->file->status.file.inode == 0)
#define skv_entry_is_stray(entry) ((entry)->path == NULL && (entry)->file->header.ratchet == 0)

/* Lists the entries of a keyring, or of all if NULL.  Returns NULL, or a sentence on what failed.
 */
extern char *skv_directory_list(const uint8 *keyring_id, List **entries);

/* Makes the directory if need be.  Returns NULL, or a sentence on what failed. */
extern char *skv_directory_prepare(void);

/* The name of an entry, which is unique in every store. */
extern char *skv_directory_entry_name(const SkvEntryHeader *header);

/* Reads such a name, or a share's, into a header.  Returns what follows it, or NULL. */
extern const char *skv_directory_parse_name(const char *name, SkvEntryHeader *header);

/* Fills in the paths of a new entry. */
extern void skv_directory_locate(SkvEntryHeader *header);

/* Makes a status say that this server owns the entry, but for the identity of the file. */
extern void skv_directory_sign(SkvEntryStatus *status);

/* Whether another server wrote the entry, and is running on this machine. */
extern bool skv_directory_writer_is_running(const SkvEntry *entry);

#endif
