/*
 * tables.h
 *		Listing the database's securekv tables, and opening one with all its files.
 */
#ifndef SKV_MAINTAIN_TABLES_H
#define SKV_MAINTAIN_TABLES_H

#include "nodes/pg_list.h"
#include "storage/lockdefs.h"
#include "utils/relcache.h"

typedef struct SkvOpenTable
{
	Relation table;
	List *files;	 /* of Relation: the companion, and the indexes that are ours */
	bool misfiled;	 /* it has the files of another method: then only a companion is listed */
	bool exclusive;	 /* ShareUpdateExclusiveLock is held too */
	Oid busy;		 /* after a failure, the relation that could not be locked */
	LOCKMODE wanted; /* and the mode that was asked for */
} SkvOpenTable;

typedef enum SkvOpening
{
	SKV_TABLE_OPEN,
	SKV_TABLE_GONE,
	SKV_TABLE_BUSY
} SkvOpening;

/* OIDs of the tables that have sealed files as of now, but for other sessions' temporary ones. */
extern List *skv_list_tables(void);

/* The same tables, and which of them had which companion at that moment. */
typedef struct SkvSurvey
{
	List *tables;
	List *owners;
} SkvSurvey;

extern SkvSurvey skv_survey_tables(void);

/* OIDs of the tables that have a companion which, in the earlier survey, was another table's. */
extern List *skv_list_heirs(SkvSurvey earlier, SkvSurvey later);

/* Takes AccessShareLock on a table and on each of its files, or on none.  Never waits. */
extern SkvOpening skv_open_table(Oid relid, SkvOpenTable *open);

/* Adds the lock that a purge or a merge needs; false if it is taken.  Never waits. */
extern bool skv_reserve_table(SkvOpenTable *open);

/* Closes an open table, and releases every lock taken here. */
extern void skv_close_table(SkvOpenTable *open);

/* Whether another history may have used the keys of any of its files. */
extern bool skv_table_is_forked(const SkvOpenTable *open);

/* Words for why no purge can reach all of its dead rows now (E8); NULL if one can. */
extern char *skv_purge_obstacle(const SkvOpenTable *open);

/* Whether a purge of it runs users' code: an index's expressions or predicate. */
extern bool skv_table_has_expressions(const SkvOpenTable *open);

/* A relation's name, qualified and quoted; its OID if it is gone. */
extern char *skv_relation_name(Oid relid);

#endif
