/*
 * ledger.h
 *		The receipts that a rekey leaves in the database's signed ledger.
 *
 * A rekey leaves two records.  The first says what was purged and re-keyed, and
 * claims no erasure; it precedes the keyring's word that the generation is
 * complete, so no key is ever destroyed without it.  The second says that the
 * old generations are gone, and is written only once the store says so.
 * Neither is undone if the transaction fails.
 */
#ifndef SKV_AUDIT_LEDGER_H
#define SKV_AUDIT_LEDGER_H

#include "nodes/pg_list.h"

typedef struct SkvReceiptTable
{
	const char *name; /* qualified and quoted */
	int64 rows_purged;
	int64 rows_pending;
} SkvReceiptTable;

typedef struct SkvReceipt
{
	uint64 generation; /* the new one */
	int64 keys_replaced;
	bool rotation;
	List *tables;		 /* of SkvReceiptTable; those with no row to report are left out here */
	const char *pending; /* NULL, or words that say what was left undone, with no value of a row */
} SkvReceipt;

/* Records a rekey.  Call it when every file is re-keyed, just before skv_keyring_complete(). */
extern void skv_ledger_add_rekey(const SkvReceipt *receipt);

/*
 * Records the generations that the store has destroyed since the last such
 * record, if any.  Call it after whatever may have advanced the store.  It is
 * cheap, and does nothing on a standby, without the key or without the extension.
 */
extern void skv_ledger_note_erasure(void);

/* The rows purged by the recorded rekeys to generations after `after`, up to `last`. */
extern int64 skv_ledger_rows_purged(uint64 after, uint64 last);

#endif
