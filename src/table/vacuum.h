/*
 * vacuum.h
 *		VACUUM of a securekv table, and of its companion.
 */
#ifndef SKV_TABLE_VACUUM_H
#define SKV_TABLE_VACUUM_H

#include "commands/vacuum.h"

/* The callback of the same name. */
extern void skv_relation_vacuum(Relation rel, VacuumParams *params, BufferAccessStrategy strategy);

/* Whether the statistics show enough dead rows for the worker to vacuum.  Needs the key. */
extern bool skv_table_needs_vacuum(Relation table);

#endif
