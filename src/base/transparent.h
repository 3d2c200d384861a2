/*
 * transparent.h
 *		The setting securekv.transparent, which serves an application that knows nothing of us.
 */
#ifndef SKV_BASE_TRANSPARENT_H
#define SKV_BASE_TRANSPARENT_H

/* Defines the setting. */
extern void skv_transparent_init(void);

/* Whether the switch is on.  It never is for pg_upgrade, which must see and make what is there. */
extern bool skv_transparent(void);

#endif
