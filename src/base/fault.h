/*
 * fault.h
 *		Named points at which a test build can crash, fail or pause.
 */
#ifndef SKV_BASE_FAULT_H
#define SKV_BASE_FAULT_H

#ifdef SKV_FAULT_POINTS

/* Defines the setting that arms a point. */
extern void skv_fault_init(void);

/* Acts if this point is armed. */
extern void skv_fault_point(const char *name);

#else

#define skv_fault_init() ((void) 0)
#define skv_fault_point(name) ((void) 0)

#endif

#endif
