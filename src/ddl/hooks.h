/*
 * hooks.h
 *		Where DDL enters securekv, for options, rewrites and refusals.
 */
#ifndef SKV_DDL_HOOKS_H
#define SKV_DDL_HOOKS_H

/* Installs the hooks.  Call it after the index swap's, whose pins would block a rewrite. */
extern void skv_ddl_init(void);

#endif
