/*
 * room.h
 *		Finding room for the version tuple that an update is about to make.
 */
#ifndef SKV_TABLE_ROOM_H
#define SKV_TABLE_ROOM_H

#include "storage/block.h"
#include "utils/relcache.h"

/* Prunes the old version's page, or points heap to another.  Only ever a hint. */
extern void skv_make_room(Relation table, BlockNumber block);

#endif
