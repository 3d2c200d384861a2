/*
 * index_swap.h
 *		Making every btree on a securekv table an index of ours, and no other.
 */
#ifndef SKV_DDL_INDEX_SWAP_H
#define SKV_DDL_INDEX_SWAP_H

#define SKV_INDEX_METHOD_NAME "securekv_btree"

/* Installs the hooks of the swap and of the disguise. */
extern void skv_index_swap_init(void);

/* The OID of securekv_btree, or InvalidOid in a database without the extension. */
extern Oid skv_index_method(void);

/* Changes the method in an index's catalog rows, and nothing else. */
extern void skv_store_index_method(Oid index, Oid method);

#endif
