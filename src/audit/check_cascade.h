/*
 * check_cascade.h
 *		Checking the pages of a sealed file against the slots that hold their keys.
 */
#ifndef SKV_AUDIT_CHECK_CASCADE_H
#define SKV_AUDIT_CHECK_CASCADE_H

#include "audit/fault_list.h"
#include "cascade/file.h"

/* Checks every page, and returns how many there are; 0 if the file is empty or cannot be opened. */
extern BlockNumber skv_check_cascade(SkvFaults *faults, SkvFile *file);

#endif
