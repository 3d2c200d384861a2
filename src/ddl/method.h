/*
 * method.h
 *		Which access methods and relations are securekv's, going by the catalog alone.
 */
#ifndef SKV_DDL_METHOD_H
#define SKV_DDL_METHOD_H

#include "table/whose.h"

/* As skv_method_is_ours(), by name; NULL names the default method. */
extern bool skv_method_name_is_ours(const char *name);

/* The access method of a table or index; InvalidOid if it has none or does not exist. */
extern Oid skv_relation_method(Oid relid);

/* Whether a relation is a securekv table or materialized view.  False if it does not exist. */
extern bool skv_stores_packs(Oid relid);

/* Whether a relation is a companion. */
extern bool skv_is_companion_id(Oid relid);

/* Whether a relation is a partitioned table whose new partitions use securekv. */
extern bool skv_is_our_parent(Oid relid);

/* Whether a relation is one of the two kinds that have our options. */
extern bool skv_takes_options(Oid relid);

#endif
