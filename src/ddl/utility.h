/*
 * utility.h
 *		Where DDL enters securekv, for options, rewrites and refusals.
 */
#ifndef SKV_DDL_UTILITY_H
#define SKV_DDL_UTILITY_H

#include "catalog/objectaccess.h"

#include "base/call.h"

/* A layer of utility statements: adjusts one, and settles what it leaves behind. */
extern void skv_ddl_run(SkvCall *call);

/* Hears what core does while that statement runs. */
extern void skv_ddl_on_access(ObjectAccessType access, Oid catalog, Oid object, int column);

#endif
