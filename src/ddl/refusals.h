/*
 * refusals.h
 *		DDL that would leak or lose rows.  Each function returns if all is well.
 */
#ifndef SKV_DDL_REFUSALS_H
#define SKV_DDL_REFUSALS_H

/* Whether an index access method holds keys as it gets them, where btree would become ours. */
extern bool skv_method_keeps_plaintext(Oid method);

/* An index of such a method that will not be sealed, on a table without plaintext_indexes. */
extern void skv_refuse_plaintext_index(Oid table, Oid index);

/* Any such index that the table has. */
extern void skv_refuse_plaintext_indexes(Oid table);

/* A new access method that is a second name for one of our index methods. */
extern void skv_refuse_index_alias(Oid method);

/* A securekv table in a publication: among a table and its partitions, or among its members. */
extern void skv_refuse_published_partitions(Oid relid);
extern void skv_refuse_publication(Oid publication);

#endif
