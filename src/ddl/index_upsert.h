/*
 * index_upsert.h
 *		Letting ON CONFLICT open our unique indexes.
 */
#ifndef SKV_DDL_INDEX_UPSERT_H
#define SKV_DDL_INDEX_UPSERT_H

#include "executor/execdesc.h"

/* Prepares each INSERT ... ON CONFLICT of a query that the executor has just started. */
extern void skv_prepare_upserts(QueryDesc *query);

#endif
