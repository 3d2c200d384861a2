/*
 * numbers.h
 *		The shared counters behind skv_file_take_numbers().
 */
#ifndef SKV_CASCADE_NUMBERS_H
#define SKV_CASCADE_NUMBERS_H

extern Size skv_numbers_shmem_size(void);
extern void skv_numbers_shmem_attach(void *memory, bool found);

/* Frees the counters of a database that is being dropped. */
extern void skv_numbers_forget(Oid database);

#endif
