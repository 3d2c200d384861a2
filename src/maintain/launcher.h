/*
 * launcher.h
 *		The one lasting process, which sends workers to the databases that need them.
 */
#ifndef SKV_MAINTAIN_LAUNCHER_H
#define SKV_MAINTAIN_LAUNCHER_H

/* Asks the postmaster to start it. */
extern void skv_launcher_register(void);

extern PGDLLEXPORT void skv_launcher_main(Datum arg);

#endif
