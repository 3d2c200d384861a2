/*
 * compat_relmap.h
 *		How the versions of PostgreSQL find the file of another database's pg_class.
 */
#ifndef SKV_COMPAT_RELMAP_H
#define SKV_COMPAT_RELMAP_H

#include "utils/relmapper.h"

#if PG_VERSION_NUM >= 160000
#define skv_mapped_file_number RelationMapOidToFilenumberForDatabase
#else
#define skv_mapped_file_number RelationMapOidToFilenodeForDatabase
#endif

#endif
