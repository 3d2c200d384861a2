/*
 * privileges.h
 *		Who may call a function that shows a table's rows, or something made from them.
 */
#ifndef SKV_SQL_PRIVILEGES_H
#define SKV_SQL_PRIVILEGES_H

/* Raises an error unless the caller has SELECT on the table. */
extern void skv_require_select(Oid table);

/* The same, and unless row-level security hides none of its rows. */
extern void skv_require_all_rows(Oid table);

#endif
