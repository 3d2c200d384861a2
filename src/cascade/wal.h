/*
 * wal.h
 *		Atomic changes to the bytes of several pages, and their WAL records.
 */
#ifndef SKV_CASCADE_WAL_H
#define SKV_CASCADE_WAL_H

#include "access/xlogrecord.h"
#include "lib/stringinfo.h"
#include "storage/buf.h"
#include "utils/relcache.h"

#define SKV_RECORD_BLOCKS (XLR_MAX_BLOCK_ID + 1)

typedef struct SkvRecordBlock
{
	Buffer buffer;
	bool anew; /* the patches go on a page of zeros */
	StringInfoData patches;
} SkvRecordBlock;

typedef struct SkvRecord
{
	Relation rel;
	int nblocks;
	SkvRecordBlock blocks[SKV_RECORD_BLOCKS];
} SkvRecord;

/* Told of every change to a file, before it is made and with pages locked. */
extern void (*skv_record_hook)(Relation file);

/* Given each of our records that logical decoding reads. */
struct LogicalDecodingContext;
struct XLogRecordBuffer;
extern void (*skv_decode_hook)(struct LogicalDecodingContext *decoding,
							   struct XLogRecordBuffer *record);

/* Registers the resource manager. */
extern void skv_wal_init(void);

extern void skv_record_begin(SkvRecord *record, Relation rel);

/* Adds an exclusively locked buffer.  Replay locks them in this order, so it must be readers'. */
extern SkvRecordBlock *skv_record_add(SkvRecord *record, Buffer buffer, bool anew);

/* Notes bytes to be written at an offset of the page.  Nothing changes yet. */
extern void skv_record_patch(SkvRecordBlock *block, size_t offset, const void *bytes, size_t len);

/* Applies and logs all the patches.  The buffers stay locked. */
extern void skv_record_commit(SkvRecord *record);

#endif
