/*
 * version.h
 *		Which of the extension's scripts this database has run.
 *
 * The library is replaced before ALTER EXTENSION ... UPDATE is run in each database, so it must
 * work with the SQL objects of every released version.
 */
#ifndef SKV_BASE_VERSION_H
#define SKV_BASE_VERSION_H

/* Whether the extension exists here, with the objects that came after 0.1.0.  Reads the catalog. */
extern bool skv_extension_is_updated(void);

/* Raises the error that asks for the update, unless it was run.  `feature` is a noun phrase. */
extern void skv_require_update(const char *feature);

#endif
