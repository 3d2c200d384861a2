/*
 * images.h
 *		The keys that seal row images for logical decoding, and the keyring's facts about them.
 */
#ifndef SKV_KEYRING_IMAGES_H
#define SKV_KEYRING_IMAGES_H

#include "keyring/table.h"

/* All that a decoder needs, beside the database's key, to derive an image's. */
typedef struct SkvImageKeyName
{
	uint64 generation;
	uint8 salt[16];
} SkvImageKeyName;

/* The data of an SKV_XLOG_NOTICE record, which comes before a transaction's first image. */
typedef struct SkvImageNotice
{
	uint64 generation; /* 0 if the record only asks decoders to let go of keys that are gone */
	uint32 database;
	uint32 transaction; /* the top one */
} SkvImageNotice;

StaticAssertDecl(sizeof(SkvImageKeyName) == 24 && sizeof(SkvImageNotice) == 16, "stored size");

typedef enum SkvImageStage
{
	SKV_IMAGES_BEGUN = 1,	/* a transaction may have sealed images under the generation */
	SKV_IMAGES_ENDED = 2,	/* all that did, under it or an earlier one, have ended */
	SKV_IMAGES_RELEASED = 3 /* and the primary's slots have confirmed them */
} SkvImageStage;

/* What an SKV_FACT_IMAGES has in place of a salt. */
typedef struct SkvImageFact
{
	uint64 last_commit; /* unless begun: the slots of that primary need nothing once past this */
	uint64 stage;
} SkvImageFact;

/*
 * Makes this transaction a writer of images, once: it logs its notice, and no
 * store passes its generation until it has ended, even if it is prepared.
 */
extern void skv_images_begin(void);

/* The key for that transaction's next image, and its name.  Valid as skv_image_key()'s result is.
 */
extern const SkvKey *skv_images_sealing_key(SkvImageKeyName *name);

/* Whether skv_images_fetch() could add anything.  Reads no catalog. */
extern bool skv_images_should_fetch(uint64 generation);

/* Gives this session the keys of a generation's images, or notes why not.  Reads the catalog. */
extern void skv_images_fetch(uint64 generation);

/* A key of a fetched generation, or else NULL.  Valid until the next call or catalog access. */
extern const SkvKey *skv_image_key(const SkvImageKeyName *name);

/* Raises the error that says why that was NULL. */
extern void skv_images_refuse(uint64 generation);

/* Wipes the keys that the server no longer holds.  Cheap if nothing has changed. */
extern void skv_images_review_keys(void);

/* Has the walsenders of this database do that, which heed no signal while they wait for WAL. */
extern void skv_images_recall_keys(void);

/* NULL, or words that name a transaction that writes images under this generation or one before. */
extern char *skv_images_writer(uint64 generation);

/* This database's fact about the images of a generation at the latest stage, or NULL. */
extern const SkvFact *skv_images_fact(const SkvKeyring *keyring, uint64 generation,
									  SkvImageFact *state);

/* Appends such a fact.  The caller holds the store lock. */
extern void skv_images_record(SkvKeyring *keyring, uint64 generation, SkvImageFact state);

#endif
