/*
 * scan.h
 *		The access method's scan routines.
 */
#ifndef SKV_INDEX_SCAN_H
#define SKV_INDEX_SCAN_H

#include "access/amapi.h"

/* Fills in the routines that begin, advance, mark, restore and end a scan. */
extern void skv_index_set_scan_routines(IndexAmRoutine *routine);

#endif
