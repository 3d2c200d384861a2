/*
 * publication.c
 *		Keeping securekv tables out of logical replication's publications.
 *
 * WAL holds no column value of ours, so decoding would silently give rows of
 * NULLs.  DDL that would publish a table is refused; since two such statements
 * can race, writes are refused as well.
 */
#include "postgres.h"

#include "catalog/partition.h"
#include "catalog/pg_publication.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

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
		get_rel_persistence(table) != RELPERSISTENCE_PERMANENT)
		return;
	publications = covering_publications(table);
	if (publications != NIL)
		ereport(
			ERROR,
			(errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			 errmsg("securekv table \"%s\" cannot be in publication \"%s\"", get_rel_name(table),
					get_publication_name(linitial_oid(publications), false)),
			 errdetail("Its rows are encrypted in WAL, where logical decoding cannot read them."),
			 errhint("Publish the other tables by name, or use physical replication.")));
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
	if (actions->pubinsert || actions->pubupdate || actions->pubdelete)
		skv_refuse_published(RelationGetRelid(table));
}
