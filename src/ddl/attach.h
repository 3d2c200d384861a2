/*
 * attach.h
 *		Tables that join a securekv parent after they were made.
 */
#ifndef SKV_DDL_ATTACH_H
#define SKV_DDL_ATTACH_H

#include "nodes/parsenodes.h"

/* Before ATTACH PARTITION or INHERIT: under the switch, makes a blank table like its parent. */
extern void skv_prepare_attach(AlterTableStmt *alter);

/* After it: warns of each table that has joined without the parent's method or retention. */
extern void skv_check_attached(AlterTableStmt *alter);

#endif
