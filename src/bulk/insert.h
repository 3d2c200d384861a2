/*
 * insert.h
 *		Making INSERT ... SELECT and CREATE TABLE AS write full packs, as COPY does.
 */
#ifndef SKV_BULK_INSERT_H
#define SKV_BULK_INSERT_H

#include "base/call.h"

/* A layer of ExecutorRun. */
extern void skv_run_in_bulk(SkvCall *call);

#endif
