/*
 * images.h
 *		The images of rows that tables with logical = on leave in WAL.
 */
#ifndef FORENSIC_IMAGES_H
#define FORENSIC_IMAGES_H

#include "base.h"

/* Takes in the data of a record that holds an image, or the front of it. */
extern void images_add(Bytes data, size_t whole_len);

/* Prints each that one of the pile's deletable keys opens, and counts them. */
extern size_t images_open(void);

#endif
