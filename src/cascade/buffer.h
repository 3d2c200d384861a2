/*
 * buffer.h
 *		Pinning and locking buffers that many statements, or many sessions, meet at.
 */
#ifndef SKV_CASCADE_BUFFER_H
#define SKV_CASCADE_BUFFER_H

#include "storage/block.h"
#include "storage/buf.h"
#include "utils/relcache.h"

/* Whether the main fork of any relation reaches a block; seldom asks the kernel. */
extern bool skv_block_exists(Relation rel, BlockNumber block);

/* As ReadBuffer() and LockBuffer(). */
extern Buffer skv_buffer_lock(Relation rel, BlockNumber block, bool exclusive);

#endif
