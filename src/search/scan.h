/*
 * scan.h
 *		The scan routines of search indexes.
 */
#ifndef SKV_SEARCH_SCAN_H
#define SKV_SEARCH_SCAN_H

#include "access/amapi.h"

/* Sets them all; amgettuple only if `by_tuple`. */
extern void skv_search_set_scan_routines(IndexAmRoutine *routine, bool by_tuple);

#endif
