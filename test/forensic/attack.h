/*
 * attack.h
 *		Deriving every key that the pile yields, and opening all that they open.
 */
#ifndef FORENSIC_ATTACK_H
#define FORENSIC_ATTACK_H

#include <stddef.h>

typedef struct Haul
{
	size_t keys; /* roots, and keys of pages */
	size_t items;
	size_t malformed; /* authentic items that doc/format.md does not explain */
} Haul;

/* Prints the entries that it finds. */
extern Haul attack(void);

#endif
