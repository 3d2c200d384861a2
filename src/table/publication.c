/*
 * publication.c
 *		Refusing what logical replication could not follow.
 *
 * WAL holds no value of a table that logs no images, so decoding would silently
 * give rows of NULLs.  DDL that would publish one is refused; since two such
 * statements can race, writes are refused as well.
 */
#include "postgres.h"

#include "catalog/partition.h"
#include "catalog/pg_publication.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "base/version.h"
#include "keyring/decoders.h"
#include "table/options.h"
#include "table/pglogical.h"
#include "table/publication.h"

static List *
covering_publications(Oid table)
{
	List *publications = GetAllTablesPublications();
	List *lineage = get_rel_relispartition(table) ? get_partition_ancestors(table) : NIL;
	ListCell *cell;

	foreach (cell, lcons_oid(table, lineage))
	{
		Oid relid = lfirst_oid(cell);

		publications = list_concat(publications, GetRelationPublications(relid));
		publications = list_concat(publications, GetSchemaPublications(get_rel_namespace(relid)));
	}
	return publications;
}

void
skv_refuse_published(Oid table)
{
	List *publications;

	if (get_rel_relkind(table) != RELKIND_RELATION ||
		get_rel_persistence(table) != RELPERSISTENCE_PERMANENT || skv_asks_for_images(table))
		return;
	skv_pglogical_refuse_member(table, false);
	publications = covering_publications(table);
	if (publications != NIL)
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg("securekv table \"%s\" cannot be in publication \"%s\"", get_rel_name(table),
					get_publication_name(linitial_oid(publications), false)),
			 errdetail("It leaves nothing in WAL that logical decoding can read."),
			 errhint(
				 "Give the table the option logical = on, or publish the other tables by name.")));
}

void
skv_refuse_published_write(Relation table)
{
	PublicationDesc description;
	const PublicationActions *actions = &description.pubactions;

	/* The table that a rewrite fills is not decoded. */
	if (OidIsValid(table->rd_rel->relrewrite))
		return;
	RelationBuildPublicationDesc(table, &description);
	if ((actions->pubinsert || actions->pubupdate || actions->pubdelete ||
		 skv_pglogical_knows(table)) &&
		!skv_table_is_logical(table))
		skv_refuse_published(RelationGetRelid(table));
}

void
skv_refuse_to_strand_slots(Oid relid)
{
	List *slots;

	if (get_rel_relkind(relid) != RELKIND_MATVIEW ||
		strcmp(get_rel_name(relid), SKV_KEYRING_NAME) != 0 ||
		get_rel_namespace(relid) != skv_extension_schema())
		return;
	slots = skv_slots_needing_images();
	if (slots != NIL)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_IN_USE),
						errmsg("cannot drop securekv while replication slot \"%s\" needs its key",
							   (char *) linitial(slots)),
						errdetail("The slot may have changes of securekv tables left to decode."),
						errhint("Let the slot's consumer catch up, or drop the slot.")));
}
