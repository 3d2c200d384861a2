/*
 * sealed.h
 *		Finding the damaged pages of a sealed file, and the source's copies of them.
 */
#ifndef SKV_REPAIR_SEALED_H
#define SKV_REPAIR_SEALED_H

#include "repair/losses.h"

/* Notes each loss, with a copy if the source has an authentic one.  Changes nothing. */
extern void skv_examine_sealed(SkvRepair *repair, Relation rel);

#endif
