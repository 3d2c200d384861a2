/*
 * whole_rows.h
 *		Indexes that read whole rows, and so outlive a column whose values they hold.
 */
#ifndef SKV_DDL_WHOLE_ROWS_H
#define SKV_DDL_WHOLE_ROWS_H

/* Rebuilds those of a table that has just lost a column.  It may be gone, or not be ours. */
extern void skv_rebuild_whole_row_indexes(Oid relid);

#endif
