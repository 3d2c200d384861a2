/*
 * index_swap.h
 *		Making every btree on a securekv table an index of ours, and no other.
 */
#ifndef SKV_DDL_INDEX_SWAP_H
#define SKV_DDL_INDEX_SWAP_H

#include "access/xact.h"
#include "catalog/objectaccess.h"

#define SKV_INDEX_METHOD_NAME "securekv_btree"

/* The innermost statement defines indexes anew and may then adopt them, so new ones are disguised.
 */
extern bool skv_redefining_indexes;

/* Swaps the method of an index that is made, or whose table changes method. */
extern void skv_index_swap_on_access(ObjectAccessType access, Oid catalog, Oid object, int column);

/* Put back what a rollback takes away. */
extern void skv_index_swap_at_transaction(XactEvent event);
extern void skv_index_swap_at_subtransaction(SubXactEvent event, SubTransactionId own,
											 SubTransactionId parent);

/* The OID of securekv_btree, or InvalidOid in a database without the extension. */
extern Oid skv_index_method(void);

/* Changes the method in an index's catalog rows, and nothing else. */
extern void skv_store_index_method(Oid index, Oid method);

#endif
