/*
 * version.h
 *		Where this database has the extension, and which of its scripts it has run.
 *
 * The library is replaced before ALTER EXTENSION ... UPDATE is run in each database, so it must
 * work with the SQL objects of every released version.
 */
#ifndef SKV_BASE_VERSION_H
#define SKV_BASE_VERSION_H

/* The schema of the extension; InvalidOid if it is absent. */
extern Oid skv_extension_schema(void);

/* Whether the extension exists here, with the objects that came after 0.1.0.  Reads the catalog. */
extern bool skv_extension_is_updated(void);

/* Raises the error that asks for the update, unless it was run.  `feature` is a noun phrase. */
extern void skv_require_update(const char *feature);

#endif
