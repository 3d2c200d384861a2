/*
 * publication.h
 *		Keeping securekv tables out of logical replication's publications.
 */
#ifndef SKV_TABLE_PUBLICATION_H
#define SKV_TABLE_PUBLICATION_H

#include "utils/relcache.h"

/* Raises an error if a publication covers the table, directly or through a schema or a parent. */
extern void skv_refuse_published(Oid table);

/* The same for a writer, at next to no cost when none does. */
extern void skv_refuse_published_write(Relation table);

#endif
