/*
 * checks.h
 *		What a table's constraints can observe of a statement that is under way.
 */
#ifndef SKV_TABLE_CHECKS_H
#define SKV_TABLE_CHECKS_H

#include "utils/relcache.h"

/* Whether a CHECK of the table, or of a domain within a column's type, is volatile. */
extern bool skv_has_volatile_check(Relation table);

#endif
