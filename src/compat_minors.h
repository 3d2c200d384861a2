/*
 * compat_minors.h
 *		The least minor version of each PostgreSQL.  The Makefile puts this before every file.
 */
#ifndef SKV_COMPAT_MINORS_H
#define SKV_COMPAT_MINORS_H

#include "pg_config.h"

#if PG_VERSION_NUM >= 190000
#define SKV_LEAST_MINOR 0
#elif PG_VERSION_NUM >= 180000
#define SKV_LEAST_MINOR 1
#elif PG_VERSION_NUM >= 170000
#define SKV_LEAST_MINOR 6
#elif PG_VERSION_NUM >= 160000
#define SKV_LEAST_MINOR 10
#else
#define SKV_LEAST_MINOR 14
#endif

#if PG_MINORVERSION_NUM < SKV_LEAST_MINOR
#error "securekv needs PostgreSQL 15.14, 16.10, 17.6 or 18.1, or a later minor version of one"
#endif

/*
 * What came with a minor version.  The server binds every symbol as it loads us, so one that is not
 * weak would stop it before we could say why; "make check-minors" finds any that is missing here.
 * clang warns of a weak name that a file does not declare.
 */
#ifndef __clang__
#pragma weak RangeVarCallbackForStats
#pragma weak SearchSysCacheLockedCopy1
#pragma weak all_rows_selectable
#pragma weak database_is_invalid_form
#pragma weak heap_datum_check
#endif

#endif
