/*
 * convert.h
 *		What a rewrite needs when it brings a table from another access method.
 */
#ifndef SKV_DDL_CONVERT_H
#define SKV_DDL_CONVERT_H

/* Core has just entered `transient` in the catalog, a securekv table to take the rows of `old`. */
extern void skv_rewrite_begins(Oid old, Oid transient);

#endif
