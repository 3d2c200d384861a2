/*
 * misfiled.c
 *		Telling when a relation has the files of another access method.
 *
 * A tool that rebuilds a table by exchanging files in pg_class may not know of
 * access methods.  The TOAST relation changes hands with the file, and keeps
 * its own method, so the catalog still shows what happened.
 */
#include "postgres.h"

#include "access/transam.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "storage/bufmgr.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "cascade/format.h"
#include "index/index.h"
#include "table/access.h"
#include "table/misfiled.h"
#include "table/version.h"

typedef enum Contents
{
	CONTENTS_NONE,
	CONTENTS_SEALED,   /* of a companion, or an index of ours */
	CONTENTS_VERSIONS, /* of a table of ours */
	CONTENTS_PLAIN
} Contents;

static bool
has_companion(Relation table)
{
	Relation toast;
	bool found;

	if (!OidIsValid(table->rd_rel->reltoastrelid))
		return false;
	toast = RelationIdGetRelation(table->rd_rel->reltoastrelid);
	if (toast == NULL)
		return false;
	found = skv_is_companion(toast);
	RelationClose(toast);
	return found;
}

bool
skv_is_misfiled(Relation table)
{
	return skv_is_our_table(table) != has_companion(table);
}

char *
skv_misfiled_remedy(Relation table)
{
	const char *schema = get_namespace_name_or_temp(RelationGetNamespace(table));

	return psprintf("ALTER TABLE %s SET ACCESS METHOD %s",
					quote_qualified_identifier(schema, RelationGetRelationName(table)),
					quote_identifier(get_am_name(table->rd_rel->relam)));
}

void
skv_refuse_misfiled(Relation table)
{
	if (skv_is_misfiled(table))
		ereport(
			ERROR,
			(errcode(ERRCODE_DATA_CORRUPTED),
			 errmsg("table \"%s\" has the files of another access method",
					RelationGetRelationName(table)),
			 errdetail("A tool such as pg_repack has exchanged them.  Its rows are still there."),
			 errhint("Mend it with %s.", skv_misfiled_remedy(table))));
}

/* Heap stores nothing behind the header of a tuple that has no columns. */
static Contents
contents_of_tuples(Page page)
{
	for (OffsetNumber offset = PageGetMaxOffsetNumber(page); offset > 0; offset--)
	{
		ItemId item = PageGetItemId(page, offset);

		if (!ItemIdIsNormal(item))
			continue;
		if (ItemIdGetLength(item) == SKV_VERSION_SIZE &&
			ItemIdGetOffset(item) <= BLCKSZ - SKV_VERSION_SIZE &&
			HeapTupleHeaderGetNatts((HeapTupleHeader) PageGetItem(page, item)) == 0)
			return CONTENTS_VERSIONS;
		return CONTENTS_PLAIN;
	}
	return CONTENTS_NONE;
}

/* Read as a line pointer, our magic number would point past the page. */
static Contents
contents_of_page(Page page)
{
	if (PageIsNew(page))
		return CONTENTS_NONE;
	if (((const SkvPageHeader *) page)->magic == SKV_PAGE_MAGIC)
		return CONTENTS_SEALED;
	return PageGetSpecialSize(page) > 0 ? CONTENTS_PLAIN : contents_of_tuples(page);
}

/* The first page that holds anything speaks for the file. */
static Contents
contents_of(Relation rel)
{
	BlockNumber nblocks = RelationGetNumberOfBlocks(rel);
	Contents contents = CONTENTS_NONE;

	for (BlockNumber block = 0; block < nblocks && contents == CONTENTS_NONE; block++)
	{
		Buffer buffer = ReadBuffer(rel, block);

		LockBuffer(buffer, BUFFER_LOCK_SHARE);
		contents = contents_of_page(BufferGetPage(buffer));
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();
	}
	return contents;
}

bool
skv_file_is_foreign(Relation rel)
{
	Contents expected = CONTENTS_PLAIN;
	Contents found;

	if (skv_is_our_table(rel))
		expected = CONTENTS_VERSIONS;
	else if (skv_is_companion(rel) || (rel->rd_index != NULL && skv_is_our_index(rel)))
		expected = CONTENTS_SEALED;
	else if (rel->rd_rel->relam >= FirstNormalObjectId)
		return false; /* another extension's, whose files may hold anything */
	found = contents_of(rel);
	return found != CONTENTS_NONE && found != expected;
}
