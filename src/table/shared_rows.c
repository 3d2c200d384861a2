/*
 * shared_rows.c
 *		Naming rows for the shared cache.
 *
 * A row is kept as a pack of one entry.  Under its name it never changes but to
 * lose a dropped column, which no reader looks at (C1).
 */
#include "postgres.h"

#include "catalog/pg_database.h"
#include "miscadmin.h"
#include "utils/syscache.h"

#include "table/shared_rows.h"
#include "tree/search.h"

/*
 * A copy of a file has the same id, and hands out the same row ids again: after
 * a change of tablespace is rolled back, or in a database that was dropped and
 * made anew from a copy of its past.  There a dropped column may be back, too.
 */
typedef struct RowName
{
	uint8 file_id[SKV_FILE_ID_SIZE];
	uint64 row_id;
	TransactionId inserter;
	TransactionId database_writer;
} RowName;

StaticAssertDecl(sizeof(RowName) == sizeof(((SkvOpenedName *) NULL)->bytes), "it fills a name");

/* The transaction that had last written this database's row when the session first asked. */
static TransactionId
database_writer(void)
{
	static TransactionId writer = InvalidTransactionId;

	if (unlikely(!TransactionIdIsValid(writer)))
	{
		HeapTuple tuple = SearchSysCache1(DATABASEOID, ObjectIdGetDatum(MyDatabaseId));

		if (!HeapTupleIsValid(tuple))
			elog(ERROR, "cache lookup failed for database %u", MyDatabaseId);
		writer = HeapTupleHeaderGetRawXmin(tuple->t_data);
		ReleaseSysCache(tuple);
	}
	return writer;
}

static inline SkvOpenedName
name_of(const SkvCompanion *companion, const SkvVersion *version)
{
	SkvOpenedName name = {.kind = SKV_OPENED_ROW};
	RowName row = {.row_id = skv_version_row_id(version),
				   .inserter = HeapTupleHeaderGetRawXmin(skv_version_header(version)),
				   .database_writer = database_writer()};

	memcpy(row.file_id, companion->file.id, SKV_FILE_ID_SIZE);
	memcpy(name.bytes, &row, sizeof(row));
	return name;
}

bool
skv_shared_row_fetch(SkvCompanion *companion, const SkvVersion *version, TupleTableSlot *slot)
{
	SkvOpenedName name = name_of(companion, version);
	uint8 encoded[SKV_MAX_ENTRY_SIZE];
	size_t len = skv_opened_find(&name, encoded, sizeof(encoded));

	return len > 0 && skv_slot_store_copy(slot, companion, skv_bytes(encoded, len), version);
}

void
skv_shared_row_offer(SkvCompanion *companion, const SkvVersion *version, SkvStoredRow row)
{
	SkvOpenedName name = name_of(companion, version);
	uint8 encoded[SKV_MAX_ENTRY_SIZE];
	SkvEntry entry;
	size_t len;

	if (row.node->ticket.changes == NULL ||
		!skv_opened_wants(&name, skv_pack_raw_size(row.ref.pack) / skv_pack_count(row.ref.pack)))
		return;
	entry = skv_ref_entry(row.ref, 0);
	len = skv_pack_encode(&entry, 1, SKV_CODEC_NONE, encoded, sizeof(encoded));
	if (len <= sizeof(encoded))
		skv_opened_keep(&name, skv_bytes(encoded, len), row.node->ticket);
	pfree(entry.fields);
}
