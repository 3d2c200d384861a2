/*
 * repair.h
 *		Mending the damaged pages of a table and its indexes from a standby.
 */
#ifndef SKV_REPAIR_REPAIR_H
#define SKV_REPAIR_REPAIR_H

#include "nodes/pg_list.h"

#include "audit/fault_list.h"
#include "repair/source.h"

/* A damaged page.  Its texts hold no value of a row, and nothing that the source has said. */
typedef struct SkvLoss
{
	SkvSite site;
	const char *fault;
	bool mended;
	const char *refusal; /* why not */

	/* The rest is for this floor only. */
	bool in_buffers;
	uint64 digest;	   /* of the damaged page */
	SkvPageCopy *copy; /* what is to replace it, or NULL */
	bool proven;	   /* what is left here shows that the copy lacks nothing */
	bool marks_differ; /* it is a page of keys, whose marks are lost */
} SkvLoss;

/*
 * Mends a table, signs that into the ledger, and lists each SkvLoss.  Meanwhile it holds off the
 * table's writers, and rekeys.  Neither the pages nor the record are undone by a rollback.
 */
extern List *skv_repair(Oid relid, SkvSource *source);

#endif
