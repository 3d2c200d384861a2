/*
 * numbers.h
 *		The shared counters behind skv_file_take_numbers().
 */
#ifndef SKV_CASCADE_NUMBERS_H
#define SKV_CASCADE_NUMBERS_H

/* Asks for their shared memory. */
extern void skv_numbers_init(void);

#endif
