/*
 * objects.c
 *		Finding the objects that no stub names, and deleting them once no backup can.
 *
 * A stub can go in many ways, and with a dropped file nobody sees it go.  So a call looks at the
 * stubs that are left, and notes each other object in securekv_unused_objects with the newest
 * generation.  No stub is ever made for an old object.  So once the key store has passed that
 * generation, no backup that can be opened names the object, and a later call deletes it.
 *
 * The store's listing is not trusted: what it leaves out is kept, and what it adds is its own loss.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/table.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "replication/slot.h"
#include "replication/walsender.h"
#include "replication/walsender_private.h"
#include "utils/builtins.h"
#include "utils/hsearch.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "keyring/relatives.h"
#include "maintain/objects.h"
#include "maintain/requests.h"
#include "maintain/round.h"
#include "maintain/statement.h"
#include "remote/shipment.h"
#include "s3/client.h"
#include "table/access.h"
#include "table/stubs.h"

#define UNUSED_NAME "securekv_unused_objects"

static const Oid unused_types[] = {TEXTOID, TEXTOID, INT8OID, INT8OID};

typedef struct Object
{
	SkvObjectName name;
	uint64 size;
	bool in_use;

	/* When it was first found unused; the generation is 0 if it has not been. */
	uint64 generation;
	XLogRecPtr position;
	ItemPointerData note;
} Object;

typedef struct Sweep
{
	const char *store;
	const char *former;
	SkvNamePart own;
	HTAB *objects;
	Relation notes;
	List *tallies;

	SkvKeyringStatus keyring;
	XLogRecPtr position;
	XLogRecPtr replayed;
	uint64 shared_until;
} Sweep;

/* The notes are only ever rewritten, so one call at a time has them. */
static Relation
open_notes(void)
{
	Oid relid = skv_internal_table(UNUSED_NAME);
	Relation rel = OidIsValid(relid) ? try_table_open(relid, ExclusiveLock) : NULL;
	bool sound = rel != NULL && RelationGetNumberOfAttributes(rel) == lengthof(unused_types);

	for (int i = 0; sound && i < (int) lengthof(unused_types); i++)
		sound = TupleDescAttr(rel->rd_att, i)->atttypid == unused_types[i];
	if (!sound)
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_TABLE),
						errmsg("securekv's list of unused objects not found"),
						errhint("If \"%s\" was renamed or moved, put it back in the extension's "
								"schema.",
								UNUSED_NAME)));
	return rel;
}

static void
add_listed(const char *text, uint64 size, void *arg)
{
	SkvObjectName name;

	if (skv_parse_object_name(text, &name))
		*(Object *) hash_search(arg, &name, HASH_ENTER, NULL) =
			(Object){.name = name, .size = size};
}

static HTAB *
list_objects(const char *store)
{
	HASHCTL shape = {.keysize = sizeof(SkvObjectName),
					 .entrysize = sizeof(Object),
					 .hcxt = CurrentMemoryContext};
	HTAB *objects =
		hash_create("securekv objects", 256, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	SkvNamePart family = skv_family_name();

	(void) skv_s3_list((SkvS3Place){.store = store, .object = psprintf("%s/", family.text)},
					   add_listed, objects, NULL);
	return objects;
}

static void
pg_attribute_noreturn() give_up(const char *blocker)
{
	ereport(ERROR,
			(errcode(ERRCODE_OBJECT_IN_USE), errmsg("could not tell which objects are in use"),
			 errdetail("Gave up waiting for %s.", blocker),
			 errhint("Nothing was deleted. Run it again, or allow it a longer wait.")));
}

/* The store's name in a stub is passed over, as one bucket may have two. */
static bool
mark_used(void *arg, const SkvStub *stub)
{
	Object *object = hash_search(arg, &stub->object, HASH_FIND, NULL);

	if (object != NULL)
		object->in_use = true;
	return true;
}

static bool
survey_step(SkvRound *round, SkvTask *task, SkvOpenTable *open)
{
	SkvCompanion *companion;

	if (open->misfiled)
		give_up(psprintf("the repair of %s", skv_relation_name(task->relid)));
	if (!skv_is_our_table(open->table))
		return true;
	companion = skv_companion_open(open->table);
	(void) skv_visit_stubs(companion, mark_used, round->arg);
	skv_companion_close(companion);
	return true;
}

/* An object that has been listed has all its stubs once the offloads that were under way have
 * ended.
 */
static void
find_used(HTAB *objects, TimestampTz deadline)
{
	SkvRound round = {.phase = "", .deadline = deadline, .step = survey_step, .arg = objects};
	SkvPatience patience = {deadline, 0};

	while (!skv_shipments_have_ended())
		if (!skv_wait_to_retry(&patience))
			give_up("an offload, which securekv_offload_progress shows, or its transaction");
	skv_run_round(&round);
	if (round.blocker != NULL)
		give_up(round.blocker);
}

static void
read_notes(Sweep *sweep)
{
	TableScanDesc scan = table_beginscan_strat(sweep->notes, SnapshotSelf, 0, NULL, false, false);
	HeapTuple row;

	while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Datum values[lengthof(unused_types)];
		bool nulls[lengthof(unused_types)];
		Object *object = NULL;
		SkvObjectName name;

		CHECK_FOR_INTERRUPTS();
		heap_deform_tuple(row, RelationGetDescr(sweep->notes), values, nulls);
		if (strcmp(TextDatumGetCString(values[0]), sweep->store) != 0)
			continue;
		if (skv_parse_object_name(TextDatumGetCString(values[1]), &name))
			object = hash_search(sweep->objects, &name, HASH_FIND, NULL);
		if (object == NULL || object->in_use)
		{
			simple_heap_delete(sweep->notes, &row->t_self);
			continue;
		}
		object->generation = DatumGetUInt64(values[2]);
		object->position = DatumGetUInt64(values[3]);
		object->note = row->t_self;
	}
	table_endscan(scan);
}

static void
note_unused(const Sweep *sweep, Object *object)
{
	Datum values[] = {CStringGetTextDatum(sweep->store), CStringGetTextDatum(object->name.text),
					  UInt64GetDatum(sweep->keyring.generation), UInt64GetDatum(sweep->position)};
	bool nulls[lengthof(values)] = {0};

	heap_insert(sweep->notes, heap_form_tuple(RelationGetDescr(sweep->notes), values, nulls),
				GetCurrentCommandId(true), HEAP_INSERT_NO_LOGICAL, NULL);
	object->generation = sweep->keyring.generation;
}

static XLogRecPtr
least_position(XLogRecPtr least, XLogRecPtr position)
{
	return XLogRecPtrIsInvalid(position) ? least : Min(least, position);
}

/* A standby that lags has the stubs still, and a key store of its own. */
static XLogRecPtr
replayed_everywhere(void)
{
	XLogRecPtr least = PG_UINT64_MAX;

	for (WalSnd *sender = WalSndCtl->walsnds; sender < WalSndCtl->walsnds + max_wal_senders;
		 sender++)
	{
		SpinLockAcquire(&sender->mutex);
		if (sender->pid != 0)
			least = least_position(least, sender->apply);
		SpinLockRelease(&sender->mutex);
	}
	LWLockAcquire(ReplicationSlotControlLock, LW_SHARED);
	for (int i = 0; i < max_replication_slots; i++)
	{
		ReplicationSlot *slot = &ReplicationSlotCtl->replication_slots[i];

		SpinLockAcquire(&slot->mutex);
		if (slot->in_use && SlotIsPhysical(slot))
			least = least_position(least, slot->data.restart_lsn);
		SpinLockRelease(&slot->mutex);
	}
	LWLockRelease(ReplicationSlotControlLock);
	return least;
}

/* The notes are kept for other writers' objects too, so that naming one takes no further rekey. */
static SkvObjectState
settle_object(const Sweep *sweep, Object *object, const char *writer)
{
	if (object->in_use)
		return SKV_OBJECT_IN_USE;
	if (object->generation == 0)
		note_unused(sweep, object);
	if (strcmp(writer, sweep->own.text) != 0 &&
		(sweep->former == NULL || strcmp(writer, sweep->former) != 0))
		return SKV_OBJECT_FOREIGN;
	if (skv_object_generation(&object->name) <= sweep->shared_until)
		return SKV_OBJECT_SHARED;
	if (sweep->keyring.erased_before <= object->generation)
		return SKV_OBJECT_AWAITS_REKEY;
	if (sweep->replayed < object->position)
		return SKV_OBJECT_AWAITS_STANDBY;
	(void) skv_s3_delete((SkvS3Place){.store = sweep->store, .object = object->name.text}, NULL);
	return SKV_OBJECT_DELETED;
}

static SkvObjectTally *
tally_of(Sweep *sweep, SkvNamePart writer, SkvObjectState state)
{
	SkvObjectTally *tally;
	ListCell *cell;

	foreach (cell, sweep->tallies)
	{
		tally = lfirst(cell);
		if (tally->state == state && strcmp(tally->writer.text, writer.text) == 0)
			return tally;
	}
	tally = palloc(sizeof(SkvObjectTally));
	*tally = (SkvObjectTally){
		.writer = writer, .own = strcmp(writer.text, sweep->own.text) == 0, .state = state};
	sweep->tallies = lappend(sweep->tallies, tally);
	return tally;
}

static void
settle_objects(Sweep *sweep)
{
	HASH_SEQ_STATUS scan;
	Object *object;

	hash_seq_init(&scan, sweep->objects);
	while ((object = hash_seq_search(&scan)) != NULL)
	{
		SkvNamePart writer = skv_object_writer(&object->name);
		SkvObjectTally *tally = tally_of(sweep, writer, settle_object(sweep, object, writer.text));

		CHECK_FOR_INTERRUPTS();
		if (tally->state == SKV_OBJECT_DELETED)
			simple_heap_delete(sweep->notes, &object->note);
		tally->objects++;
		tally->bytes += (int64) object->size;
	}
}

/* Of another server nothing is known, but a database here is plainly no former writer. */
static void
refuse_living_writer(const char *former)
{
	ListCell *cell;

	foreach (cell, skv_database_oids())
	{
		Oid database = lfirst_oid(cell);
		SkvNamePart writer = skv_writer_name(database);

		if (database != MyDatabaseId && strcmp(former, writer.text) == 0)
			ereport(ERROR, (errcode(ERRCODE_OBJECT_IN_USE),
							errmsg("writer \"%s\" is another database of this server", former),
							errhint("Call securekv_delete_objects() in the database with OID %u.",
									database)));
	}
}

static int
compare_tallies(const ListCell *a, const ListCell *b)
{
	const SkvObjectTally *left = lfirst(a);
	const SkvObjectTally *right = lfirst(b);
	int order = strcmp(left->writer.text, right->writer.text);

	if (left->own != right->own)
		return right->own - left->own;
	return order != 0 ? order : (int) left->state - (int) right->state;
}

List *
skv_delete_objects(const char *store, const char *former, TimestampTz deadline)
{
	Sweep sweep = {.store = store, .former = former, .own = skv_writer_name(MyDatabaseId)};

	if (former != NULL)
		refuse_living_writer(former);
	sweep.notes = open_notes();
	sweep.objects = list_objects(store);
	find_used(sweep.objects, deadline);

	/* Whatever stub was missed had gone before these are read. */
	if (!skv_keyring_status(&sweep.keyring))
		elog(ERROR, "the keyring has vanished");
	sweep.position = GetXLogInsertRecPtr();
	sweep.replayed = replayed_everywhere();
	sweep.shared_until = skv_keyring_shared_until();

	read_notes(&sweep);
	settle_objects(&sweep);
	table_close(sweep.notes, NoLock);
	skv_statement_excuse_writes();
	list_sort(sweep.tallies, compare_tallies);
	return sweep.tallies;
}
