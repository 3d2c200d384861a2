/*
 * chain.h
 *		Checking the ledger's chain, and finding short paths through it.
 */
#ifndef SKV_AUDIT_CHAIN_H
#define SKV_AUDIT_CHAIN_H

#include "nodes/pg_list.h"

#include "audit/ledger_table.h"

typedef struct SkvChainCheck
{
	const uint8 *public_key; /* NULL if OpenSSL cannot check signatures */
	const uint8 *head;		 /* NULL, or the hash of a record that must be there */

	/* Gets each fault, with the number of its record or else 0. */
	void (*report)(void *arg, int64 number, const char *fault);
	void *arg;
} SkvChainCheck;

/* Checks every record's signature, number and pointers. */
extern void skv_chain_check(const SkvChainCheck *check);

/* The records, as SkvStoredRecord, from one back to an earlier one, each pointing to the next. */
extern List *skv_chain_path(int64 from, int64 to);

#endif
