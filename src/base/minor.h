/*
 * minor.h
 *		The refusal to run in a server that is too old.
 */
#ifndef SKV_BASE_MINOR_H
#define SKV_BASE_MINOR_H

/* Raises an error unless the server has all that this build calls.  It must precede any such call.
 */
extern void skv_require_minor_version(void);

#endif
