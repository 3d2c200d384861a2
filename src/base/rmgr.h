/*
 * rmgr.h
 *		The kinds of record of securekv's WAL resource manager.  A kind serves as its version.
 */
#ifndef SKV_BASE_RMGR_H
#define SKV_BASE_RMGR_H

#include "access/xlogreader.h"

#define SKV_RMGR_ID 197

#define SKV_XLOG_PATCH 0x10	 /* changes pages: cascade/wal.c */
#define SKV_XLOG_NOTICE 0x20 /* tells decoders of keys: keyring/images.h */
#define SKV_XLOG_IMAGE 0x30	 /* sealed rows for decoders: table/image.h */

static inline uint8
skv_record_kind(XLogReaderState *reader)
{
	return XLogRecGetInfo(reader) & ~XLR_INFO_MASK;
}

#endif
