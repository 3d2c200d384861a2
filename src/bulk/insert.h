/*
 * insert.h
 *		Making INSERT ... SELECT and CREATE TABLE AS write full packs, as COPY does.
 */
#ifndef SKV_BULK_INSERT_H
#define SKV_BULK_INSERT_H

/* Installs the executor hook. */
extern void skv_bulk_insert_init(void);

#endif
