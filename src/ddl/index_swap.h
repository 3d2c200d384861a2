/*
 * index_swap.h
 *		Sealing the indexes of securekv tables, and no others.
 */
#ifndef SKV_DDL_INDEX_SWAP_H
#define SKV_DDL_INDEX_SWAP_H

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "utils/relcache.h"

/* What the innermost statement asks of the indexes that it makes. */
typedef struct SkvIndexWishes
{
	/* Stock methods that it named by their sealed names, so that plaintext_indexes is ignored. */
	List *named;

	/* SkvRedefined indexes.  It may then adopt the new ones, so they are disguised. */
	List *redefined;
} SkvIndexWishes;

/* A sealed index that a statement drops and defines anew. */
typedef struct SkvRedefined
{
	Oid index;
	Oid table;
	char *name;
} SkvRedefined;

extern SkvIndexWishes skv_index_wishes;

/* Swaps the method of an index that is made, or whose table changes method. */
extern void skv_index_swap_on_access(ObjectAccessType access, Oid catalog, Oid object, int column);

/* Put back what a rollback takes away. */
extern void skv_index_swap_at_transaction(XactEvent event);
extern void skv_index_swap_at_subtransaction(SubXactEvent event, SubTransactionId own,
											 SubTransactionId parent);

/* The OID of securekv_btree, or InvalidOid in a database without the extension. */
extern Oid skv_index_method(void);

/* Whether a stock index could be sealed in this database, going by its method and classes. */
extern bool skv_can_seal(Relation index);

/* Changes the method in an index's catalog rows, and nothing else. */
extern void skv_store_index_method(Oid index, Oid method);

#endif
