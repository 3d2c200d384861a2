/*
 * queue.h
 *		Our WAL records, as logical decoding reads them.
 */
#ifndef SKV_DECODING_QUEUE_H
#define SKV_DECODING_QUEUE_H

#include "replication/decode.h"

/* The resource manager's rm_decode. */
extern void skv_decode(LogicalDecodingContext *decoding, XLogRecordBuffer *record);

#endif
