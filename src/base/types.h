/*
 * types.h
 *		The types that a type is made of.
 */
#ifndef SKV_BASE_TYPES_H
#define SKV_BASE_TYPES_H

#include "nodes/pg_list.h"

/*
 * The OIDs of a type and of those in it at any depth, each once: a domain's base, an array's
 * element, a range's subtype and a row's attributes.  Those that are built in are left out.
 */
extern List *skv_types_within(Oid type);

#endif
