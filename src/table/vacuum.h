/*
 * vacuum.h
 *		VACUUM of a securekv table, and of its companion.
 */
#ifndef SKV_TABLE_VACUUM_H
#define SKV_TABLE_VACUUM_H

#include "commands/vacuum.h"

/* The callback of the same name. */
extern void skv_relation_vacuum(Relation rel, VacuumParams *params, BufferAccessStrategy strategy);

#endif
