/*
 * refile.h
 *		The way back for a table that has the files of another access method.
 */
#ifndef SKV_DDL_REFILE_H
#define SKV_DDL_REFILE_H

/* Rewrites an exclusively locked table into files of its own method, if it has another's. */
extern void skv_refile(Oid relid);

/* Refuses any other rewrite of such a table, which would take its rows for NULLs and keep those. */
extern void skv_refuse_misfiled_rewrite(Oid relid);

#endif
