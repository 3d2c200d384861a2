/*
 * versions.h
 *		Finding the damaged pages of version tuples, and the source's copies of them.
 */
#ifndef SKV_REPAIR_VERSIONS_H
#define SKV_REPAIR_VERSIONS_H

#include "repair/losses.h"

/*
 * Notes each loss, with a copy if the source has one that agrees with the sealed rows.  Changes
 * nothing.  Returns false if the companion would hand out a number that is in use, or deny its
 * stubs.
 */
extern bool skv_examine_versions(SkvRepair *repair);

#endif
