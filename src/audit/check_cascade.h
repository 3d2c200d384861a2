/*
 * check_cascade.h
 *		Checking the pages of a sealed file against the slots that hold their keys.
 */
#ifndef SKV_AUDIT_CHECK_CASCADE_H
#define SKV_AUDIT_CHECK_CASCADE_H

#include "audit/fault_list.h"
#include "cascade/page.h"

/* Checks every page, and returns how many there are; 0 if the file is empty or cannot be opened. */
extern BlockNumber skv_check_cascade(SkvFaults *faults, SkvFile *file);

/* Checks that one page's unused space and slots are blank, in a file of so many blocks. */
extern void skv_check_blanks(SkvFaults *faults, const SkvFile *file, SkvPage page,
							 BlockNumber nblocks);

/* The marks that a page's slot must have, but for SKV_MARK_RETIRED. */
extern uint8 skv_expected_marks(SkvPage page);

#endif
