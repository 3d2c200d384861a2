/*
 * receipt.c
 *		The ledger's record of a repair.  It says nothing of where the source is.
 */
#include "postgres.h"

#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "audit/json.h"
#include "audit/record.h"
#include "repair/receipt.h"

#define MAX_LISTED 10000

static void
add_name(StringInfo json, Oid relation)
{
	skv_json_add_text(json,
					  quote_qualified_identifier(get_namespace_name(get_rel_namespace(relation)),
												 get_rel_name(relation)));
}

static void
add_page(StringInfo json, const SkvLoss *loss)
{
	appendStringInfoString(json, "{\"relation\":");
	add_name(json, loss->site.relation);
	appendStringInfo(json, ",\"block\":%u,\"mended\":%s}", loss->site.block,
					 loss->mended ? "true" : "false");
}

void
skv_sign_repair(const SkvRepair *repair, bool finished)
{
	StringInfo json = makeStringInfo();
	int mended = 0;
	ListCell *cell;

	foreach (cell, repair->losses)
		mended += ((const SkvLoss *) lfirst(cell))->mended;
	if (!finished && mended == 0)
		return;

	appendStringInfoString(json, ",\"table\":");
	add_name(json, RelationGetRelid(repair->table));
	appendStringInfo(json, ",\"finished\":%s,\"pages_mended\":%d,\"pages_left\":%d,\"refusal\":",
					 finished ? "true" : "false", mended, list_length(repair->losses) - mended);
	skv_json_add_text(json, repair->unfit);
	appendStringInfoString(json, ",\"pages\":[");
	for (int i = 0; i < Min(list_length(repair->losses), MAX_LISTED); i++)
	{
		appendStringInfoString(json, i > 0 ? "," : "");
		add_page(json, list_nth(repair->losses, i));
	}
	appendStringInfoChar(json, ']');
	skv_ledger_append("repair", json->data);
}
