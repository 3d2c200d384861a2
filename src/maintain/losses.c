/*
 * losses.c
 *		Noticing the tables that lose a file or a column, which then awaits erasure.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/dependency.h"
#include "catalog/index.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/syscache.h"

#include "base/watch.h"
#include "index/methods.h"
#include "maintain/losses.h"
#include "maintain/requests.h"
#include "maintain/wakeup.h"
#include "table/whose.h"

/* The tables that have lost a file or a column in this transaction. */
static List *losers = NIL;

/* An index that is being dropped concurrently, over several transactions. */
static Oid going_index = InvalidOid;

/*
 * Notes are written at the end: by then it is known which tables are gone, and
 * DROP INDEX CONCURRENTLY, which allows no write before its last step, has ended.
 */
void
skv_losses_at_transaction(XactEvent event)
{
	if (losers == NIL)
		return;
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
	{
		CommandCounterIncrement();
		if (OidIsValid(going_index) && SearchSysCacheExists1(RELOID, ObjectIdGetDatum(going_index)))
			return;
		skv_requests_note_losses(losers);
	}
	else if (event != XACT_EVENT_ABORT)
		return;
	list_free(losers);
	losers = NIL;
	going_index = InvalidOid;
}

/* The lasting securekv table that a relation is, indexes or stands in for; else InvalidOid. */
static Oid
table_concerned(Oid relid)
{
	HeapTuple row = SearchSysCache1(RELOID, ObjectIdGetDatum(relid));
	Form_pg_class form;
	Oid table = InvalidOid;

	if (!HeapTupleIsValid(row))
		return InvalidOid;
	form = (Form_pg_class) GETSTRUCT(row);
	if (form->relpersistence != RELPERSISTENCE_TEMP)
	{
		if ((form->relkind == RELKIND_RELATION || form->relkind == RELKIND_MATVIEW) &&
			skv_method_is_ours(form->relam))
			table = OidIsValid(form->relrewrite) ? form->relrewrite : relid;
		else if (form->relkind == RELKIND_INDEX && skv_sealed_method_by_oid(form->relam) != NULL)
			table = IndexGetRelation(relid, true);
	}
	ReleaseSysCache(row);
	return table;
}

/* A rewrite shows here as the drop of the table that was left with the old files. */
void
skv_losses_on_access(ObjectAccessType access, Oid class, Oid object, const void *arg)
{
	MemoryContext caller;
	Oid table;

	if (class != RelationRelationId || IsBinaryUpgrade ||
		(access != OAT_DROP && access != OAT_TRUNCATE && access != OAT_POST_ALTER))
		return;
	table = table_concerned(object);
	if (!OidIsValid(table))
		return;

	/* An altered table may have gained retention. */
	skv_wakeup(SKV_WAKEUP_WRITTEN);
	if (access == OAT_POST_ALTER)
		return;
	skv_watch_transactions();
	if (access == OAT_DROP &&
		(((const ObjectAccessDrop *) arg)->dropflags & PERFORM_DELETION_CONCURRENTLY))
		going_index = object;
	caller = MemoryContextSwitchTo(TopMemoryContext);
	losers = list_append_unique_oid(losers, table);
	MemoryContextSwitchTo(caller);
}
