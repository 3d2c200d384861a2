/*
 * fault_list.h
 *		Reporting faults, and going on after an error that damage has raised.
 */
#ifndef SKV_AUDIT_FAULT_LIST_H
#define SKV_AUDIT_FAULT_LIST_H

#include "storage/block.h"
#include "utils/relcache.h"

/* Where a fault lies.  The block is InvalidBlockNumber if it concerns the whole file. */
typedef struct SkvSite
{
	Oid relation;
	BlockNumber block;
} SkvSite;

/* Allocate it as zeros, and set the first two members. */
typedef struct SkvFaults
{
	void (*report)(void *arg, SkvSite site, const char *fault);
	void *arg;
	int64 met; /* counts repeats too */

	/* Hashes of those reported, since one damaged page is met by many paths. */
	struct HTAB *reported;
} SkvFaults;

/* The site of a block. */
extern SkvSite skv_site(Relation rel, BlockNumber block);

/* Reports a fault, in a sentence that holds no value of a row. */
extern void skv_report_fault(SkvFaults *faults, SkvSite site, const char *format, ...)
	pg_attribute_printf(3, 4);

/*
 * Runs a step in a subtransaction and in a memory context that ends with it.
 * If it meets damage, reports that and returns false.  The fault is put at
 * *site, which the step may move, unless the error names a block itself.
 */
extern bool skv_attempt(SkvFaults *faults, const SkvSite *site, void (*step)(void *arg), void *arg);

/* The same in the current memory context, and with no report. */
extern bool skv_meets_no_damage(void (*step)(void *arg), void *arg);

#endif
