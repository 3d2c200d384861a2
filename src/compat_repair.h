/*
 * compat_repair.h
 *		What differs in connecting to another server, and in naming a relation's storage.
 */
#ifndef SKV_COMPAT_REPAIR_H
#define SKV_COMPAT_REPAIR_H

#include "replication/walreceiver.h"

/* A connection for replication, but to a database, so that it can run SQL. */
#if PG_VERSION_NUM >= 170000
#define skv_connect(conninfo, name, error) walrcv_connect(conninfo, true, true, false, name, error)
#elif PG_VERSION_NUM >= 160000
#define skv_connect(conninfo, name, error) walrcv_connect(conninfo, true, false, name, error)
#else
#define skv_connect(conninfo, name, error) walrcv_connect(conninfo, true, name, error)
#endif

#if PG_VERSION_NUM >= 160000
#define skv_check_conninfo(conninfo) walrcv_check_conninfo(conninfo, false)
#define skv_storage_name(rel) (RelationGetSmgr(rel)->smgr_rlocator)
#else
#define skv_check_conninfo(conninfo) walrcv_check_conninfo(conninfo)
#define skv_storage_name(rel) (RelationGetSmgr(rel)->smgr_rnode)
#endif

#endif
