/*
 * index_statements.h
 *		Getting utility statements to treat our indexes as the btrees they stand for.
 */
#ifndef SKV_DDL_INDEX_STATEMENTS_H
#define SKV_DDL_INDEX_STATEMENTS_H

/* Installs the utility hook. */
extern void skv_index_statements_init(void);

/* Tells the running statement of an index that has just been made ours. */
extern void skv_index_statements_note_new(Oid index);

#endif
