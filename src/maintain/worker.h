/*
 * worker.h
 *		The short-lived processes that each visit one database.
 */
#ifndef SKV_MAINTAIN_WORKER_H
#define SKV_MAINTAIN_WORKER_H

#include "postmaster/bgworker.h"

#include "maintain/visit.h"

extern Size skv_worker_shmem_size(void);
extern void skv_worker_shmem_attach(void *memory, bool found);

/* Starts a worker in a seat below SKV_WORKER_LIMIT; NULL if the server has no room for one. */
extern BackgroundWorkerHandle *skv_worker_start(int seat, Oid database, const SkvVisit *visit);

/* Once it has exited: gives what it reported, or false if it did not get that far. */
extern bool skv_worker_report(int seat, SkvVisit *visit);

extern PGDLLEXPORT void skv_worker_main(Datum arg);

#endif
