/*
 * objects.h
 *		Deleting the objects that nothing can need any more (O4).
 */
#ifndef SKV_MAINTAIN_OBJECTS_H
#define SKV_MAINTAIN_OBJECTS_H

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

#include "remote/names.h"

typedef enum SkvObjectState
{
	SKV_OBJECT_DELETED,
	SKV_OBJECT_IN_USE,
	SKV_OBJECT_AWAITS_REKEY,
	SKV_OBJECT_AWAITS_STANDBY,
	SKV_OBJECT_SHARED, /* a clone or a template may use it */
	SKV_OBJECT_FOREIGN /* unused here, but of another writer */
} SkvObjectState;

/* The objects of one writer that are in one state. */
typedef struct SkvObjectTally
{
	SkvNamePart writer;
	bool own;
	SkvObjectState state;
	int64 objects;
	int64 bytes;
} SkvObjectTally;

/*
 * Goes through this database's family in a store, and returns tallies.  `former` is NULL, or a
 * writer whose objects count as this server's.  The caller has passed skv_statement_check().
 */
extern List *skv_delete_objects(const char *store, const char *former, TimestampTz deadline);

#endif
