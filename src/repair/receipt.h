/*
 * receipt.h
 *		The ledger's record of a repair.
 */
#ifndef SKV_REPAIR_RECEIPT_H
#define SKV_REPAIR_RECEIPT_H

#include "repair/losses.h"

/* Signs for a repair, unless it was stopped before it had mended anything. */
extern void skv_sign_repair(const SkvRepair *repair, bool finished);

#endif
