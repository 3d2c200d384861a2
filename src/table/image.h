/*
 * image.h
 *		Sealed images of changed rows, which a table with logical = on leaves in WAL (L1).
 *
 *	record		header | nonce | sealed rows, perhaps compressed, and zeros of padding | tag
 *	row			a heap tuple whose first four bytes give its length, up to a multiple of 8
 */
#ifndef SKV_TABLE_IMAGE_H
#define SKV_TABLE_IMAGE_H

#include "keyring/images.h"
#include "table/slot.h"

typedef enum SkvImageKind
{
	SKV_IMAGE_INSERT = 1,	/* any number of rows */
	SKV_IMAGE_UPDATE = 2,	/* the old replica identity, if heap would log it, and the new row */
	SKV_IMAGE_DELETE = 3,	/* the replica identity, if the table has one */
	SKV_IMAGE_OLD_HALF = 4, /* of an update that might not fit one record */
	SKV_IMAGE_NEW_HALF = 5
} SkvImageKind;

/* The data of an SKV_XLOG_IMAGE record begins with this, which its seal binds. */
typedef struct SkvImageHeader
{
	SkvImageKeyName key;
	uint32 tablespace;
	uint32 database;
	uint32 file;
	uint16 kind;
	uint16 codec; /* unless none, what is sealed begins with an SkvImageSizes */
} SkvImageHeader;

typedef struct SkvImageSizes
{
	uint32 plain;
	uint32 stored;
} SkvImageSizes;

StaticAssertDecl(sizeof(SkvImageHeader) == 40 && sizeof(SkvImageSizes) == 8, "stored size");

/* The row that an update or a delete has ended. */
typedef struct SkvOldRow
{
	SkvCompanion *companion; /* which afterwards may decode only some columns */
	SkvStoredRow row;
	const SkvVersion *version;
	bool identity_ends; /* it was deleted, or the columns of its replica identity have changed */
} SkvOldRow;

/* Whether changes to the table need images.  Call it before each is made. */
extern bool skv_prepare_images(Relation table);

/* Logs rows that were inserted. */
extern void skv_log_insertions(Relation table, TupleTableSlot **slots, int count);

/* Logs an update, or a delete if `successor` is NULL. */
extern void skv_log_change(const SkvOldRow *old, TupleTableSlot *successor);

#endif
