/*
 * maintain.h
 *		The start of this floor.
 */
#ifndef SKV_MAINTAIN_MAINTAIN_H
#define SKV_MAINTAIN_MAINTAIN_H

/* Defines the settings, and registers the launcher. */
extern void skv_maintain_init(void);

#endif
