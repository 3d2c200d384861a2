/*
 * compat_logical.h
 *		What differs between the versions of PostgreSQL in logical decoding and its slots.
 */
#ifndef SKV_COMPAT_LOGICAL_H
#define SKV_COMPAT_LOGICAL_H

#include "replication/reorderbuffer.h"
#include "replication/slot.h"

#if PG_VERSION_NUM >= 160000
#define skv_change_locator(change) ((change)->data.tp.rlocator)
#define skv_slot_was_invalidated(data) ((data)->invalidated != RS_INVAL_NONE)
#define skv_locator_tablespace(locator) ((locator).spcOid)
#else
#define skv_change_locator(change) ((change)->data.tp.relnode)
#define skv_slot_was_invalidated(data) (!XLogRecPtrIsInvalid((data)->invalidated_at))
#define skv_locator_tablespace(locator) ((locator).spcNode)
#endif

/* What a change's oldtuple and newtuple point to, and the HeapTuple in that. */
#if PG_VERSION_NUM >= 170000
typedef HeapTupleData SkvChangeTuple;
#define skv_change_tuple(holder) (holder)
#define skv_save_dirty_slots() CheckPointReplicationSlots(false)
#else
typedef ReorderBufferTupleBuf SkvChangeTuple;
#define skv_change_tuple(holder) (&(holder)->tuple)
#define skv_save_dirty_slots() CheckPointReplicationSlots()
#endif

#if PG_VERSION_NUM >= 180000
#define skv_new_change(buffer) ReorderBufferAllocChange(buffer)
#define skv_new_change_tuple(buffer, len) ReorderBufferAllocTupleBuf(buffer, len)
#else
#define skv_new_change(buffer) ReorderBufferGetChange(buffer)
#define skv_new_change_tuple(buffer, len) ReorderBufferGetTupleBuf(buffer, len)
#endif

#endif
