/*
 * storage.c
 *		An index's file: making it, noticing its loss, and what it records of its order.
 */
#include "postgres.h"

#include <unistd.h>

#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/fmgrprotos.h"
#include "utils/pg_locale.h"
#include "utils/rel.h"

#include "compat.h"
#include "index/storage.h"

#define INDEX_FORMAT_VERSION 1

/* The start of the owner's area of the metapage. */
typedef struct IndexOwnerArea
{
	uint32 version;
	uint32 nkeycolumns;
	uint64 collation_versions; /* a hash of them; 0 if no column depends on one */
} IndexOwnerArea;

StaticAssertDecl(sizeof(IndexOwnerArea) == 16, "IndexOwnerArea is stored");

/* The version that the collation's library reports today, or NULL if it has none. */
static char *
actual_collation_version(Oid collation)
{
	LOCAL_FCINFO(call, 1);
	bool of_database = collation == DEFAULT_COLLATION_OID;
	Datum version;

	InitFunctionCallInfoData(*call, NULL, 1, InvalidOid, NULL, NULL);
	call->args[0].value = ObjectIdGetDatum(of_database ? MyDatabaseId : collation);
	call->args[0].isnull = false;
	version = of_database ? pg_database_collation_actual_version(call)
						  : pg_collation_actual_version(call);
	return call->isnull ? NULL : TextDatumGetCString(version);
}

/* PostgreSQL gives C.UTF-8 no version, yet its order too has changed with the C library. */
static const char *
c_library_version(void)
{
#ifdef _CS_GNU_LIBC_VERSION
	static char version[64];

	if (confstr(_CS_GNU_LIBC_VERSION, version, sizeof(version)) > 0)
		return version;
#endif
	return "";
}

static uint64
hash_collation_versions(const SkvIndex *index)
{
	uint64 hash = 0;

	for (int i = 0; i < index->nkeycolumns; i++)
	{
		const SkvIndexColumn *column = &index->columns[i];
		Oid collation = column->collation;
		const char *version;

		/* jsonb is not collatable, yet compares its strings as the database does. */
		if (index->rel->rd_opcintype[i] == JSONBOID)
			collation = DEFAULT_COLLATION_OID;
		if (!OidIsValid(collation) || column->by == SKV_BY_BYTES || skv_collation_is_c(collation))
			continue;
		version = actual_collation_version(collation);
		if (version == NULL)
			version = c_library_version();
		hash = hash_bytes_extended((const uint8 *) version, (int) strlen(version), hash + 1);
	}
	return hash;
}

void
skv_index_create_file(SkvIndex *index)
{
	IndexOwnerArea area = {.version = INDEX_FORMAT_VERSION,
						   .nkeycolumns = index->nkeycolumns,
						   .collation_versions = hash_collation_versions(index)};

	skv_trees_create(&index->file, 1, skv_bytes(&area, sizeof(area)));
}

bool
skv_index_file_exists(SkvFile *file)
{
	if (skv_file_exists(file))
		return true;

	/* pg_upgrade brings the files once the schema is restored. */
	if (file->rel->rd_rel->relpersistence == RELPERSISTENCE_UNLOGGED || IsBinaryUpgrade)
		return false;
	ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED),
					errmsg("index \"%s\" has no metapage", RelationGetRelationName(file->rel)),
					errhint("Rebuild it with REINDEX.")));
}

bool
skv_index_has_tree(SkvIndex *index)
{
	return skv_index_file_exists(&index->file);
}

bool
skv_index_collations_unchanged(SkvIndex *index)
{
	IndexOwnerArea area;

	skv_file_read_owner(&index->file, &area, sizeof(area));
	if (area.version != INDEX_FORMAT_VERSION || area.nkeycolumns != (uint32) index->nkeycolumns)
		ereport(ERROR, (errcode(ERRCODE_INDEX_CORRUPTED),
						errmsg("index \"%s\" is not in the expected format",
							   RelationGetRelationName(index->rel)),
						errdetail("Its file has version %u and %u key columns.", area.version,
								  area.nkeycolumns),
						errhint("Rebuild it with REINDEX.")));
	return area.collation_versions == hash_collation_versions(index);
}
