/*
 * ledger_table.h
 *		The relation that holds the ledger's records, in the order of their numbers.
 */
#ifndef SKV_AUDIT_LEDGER_TABLE_H
#define SKV_AUDIT_LEDGER_TABLE_H

#include "access/sdir.h"

#include "crypto/sign.h"

/* A record as it is stored, which may be as someone has edited it. */
typedef struct SkvStoredRecord
{
	int64 number;
	SkvBytes text; /* followed by a zero byte */
	uint8 signature[SKV_SIGNATURE_SIZE];
} SkvStoredRecord;

/* Gets a record that lasts until it returns, and says whether to go on. */
typedef bool (*SkvRecordVisitor)(void *arg, const SkvStoredRecord *record);

/* Whether this database has the extension, and so a ledger. */
extern bool skv_ledger_exists(void);

/* Raises an error unless the user may read the view securekv_ledger. */
extern void skv_ledger_require_reader(void);

/* Visits the records from the first, or from the last. */
extern void skv_ledger_scan(ScanDirection direction, SkvRecordVisitor visit, void *arg);

/* Copies the record with a number, or the last if that is 0; false if there is none. */
extern bool skv_ledger_fetch(int64 number, SkvStoredRecord *record);

/* The lock under which a writer reads the last record and stores the next.  It can be nested. */
extern void skv_ledger_lock(void);
extern void skv_ledger_unlock(void);

/* Adds a record, and flushes WAL.  It stands whatever becomes of the transaction. */
extern void skv_ledger_store(const SkvStoredRecord *record);

#endif
