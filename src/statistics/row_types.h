/*
 * row_types.h
 *		The row types by which a type's values are read.
 */
#ifndef SKV_STATISTICS_ROW_TYPES_H
#define SKV_STATISTICS_ROW_TYPES_H

#include "crypto/bytes.h"

/* Allocates a description of every attribute of each row type within a type; empty if it has none.
 */
extern SkvBytes skv_describe_row_types(Oid type);

#endif
