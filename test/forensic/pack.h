/*
 * pack.h
 *		Printing the entries of an opened pack.
 */
#ifndef FORENSIC_PACK_H
#define FORENSIC_PACK_H

#include "base.h"

/* Whether a pack can start with this byte. */
extern bool pack_may_start_with(uint8_t first);

/* Whether these bytes are one entry by row, and zeros. */
extern bool pack_is_single(Bytes pack);

/* Prints a line, which starts with `place`, for each entry; false if the pack is malformed. */
extern bool pack_print(const char *place, Bytes pack);

/* Prints bytes as a line with one field. */
extern void pack_print_raw(const char *place, Bytes bytes);

#endif
