/*
 * heap_tables.h
 *		The setting securekv.heap_tables, by which a site forbids new plaintext tables.
 */
#ifndef SKV_DDL_HEAP_TABLES_H
#define SKV_DDL_HEAP_TABLES_H

#include "ddl/statement.h"

/* Defines the setting. */
extern void skv_heap_tables_init(void);

/* Applies it to a relation that core has just made.  Outside any statement, pass NULL. */
extern void skv_check_heap_table(const SkvStatement *statement, Oid relid);

#endif
