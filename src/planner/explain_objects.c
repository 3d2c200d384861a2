/*
 * explain_objects.c
 *		Adding totals to what EXPLAIN sends.
 *
 * A request is made by whichever node first reads a value, which may lie far above the scan, so the
 * count is the statement's.  Before PostgreSQL 18 no hook can add to the end of a plan, and none
 * sees EXPLAIN EXECUTE.  But EXPLAIN sends nothing until the statement has run: a row for each line
 * of text, or one row with the whole document.
 */
#include "postgres.h"

#include "commands/defrem.h"
#include "executor/tuptable.h"
#include "utils/builtins.h"

#include "planner/explain_objects.h"
#include "remote/activity.h"

/* How a format spells the totals, and before what they go; at the end if it has no such text. */
typedef struct Format
{
	const char *name;
	const char *before;
	const char *requests;
	const char *bytes;
	const char *end;
} Format;

static const Format documents[] = {
	{"json", "\n  }\n]", ",\n    \"Object Requests\": ", ",\n    \"Object Bytes\": ", ""},
	{"xml", "\n  </Query>\n</explain>", "\n    <Object-Requests>",
	 "</Object-Requests>\n    <Object-Bytes>", "</Object-Bytes>"},
	{"yaml", "", "\n  Object Requests: ", "\n  Object Bytes: ", ""},
};

typedef struct Relay
{
	DestReceiver receiver;
	DestReceiver *next;
	const Format *format; /* NULL for text */
	SkvRemoteUsage start;
	TupleDesc columns;
} Relay;

static SkvRemoteUsage
usage_since_start(const Relay *relay)
{
	SkvRemoteUsage now = skv_remote_usage();

	return (SkvRemoteUsage){now.reads - relay->start.reads, now.requests - relay->start.requests,
							now.bytes - relay->start.bytes};
}

static bool
send_text(const Relay *relay, const char *words)
{
	TupleTableSlot *slot = MakeSingleTupleTableSlot(relay->columns, &TTSOpsVirtual);
	bool wanted;

	slot->tts_values[0] = CStringGetTextDatum(words);
	slot->tts_isnull[0] = false;
	wanted = relay->next->receiveSlot(ExecStoreVirtualTuple(slot), relay->next);
	ExecDropSingleTupleTableSlot(slot);
	return wanted;
}

static void
start_relay(DestReceiver *receiver, int operation, TupleDesc columns)
{
	Relay *relay = (Relay *) receiver;

	relay->columns = columns;
	relay->next->rStartup(relay->next, operation, columns);
}

static bool
relay_row(TupleTableSlot *slot, DestReceiver *receiver)
{
	const Relay *relay = (Relay *) receiver;
	const Format *format = relay->format;
	SkvRemoteUsage usage = usage_since_start(relay);
	char *document;
	bool isnull;
	int kept;

	if (format == NULL || usage.reads == 0)
		return relay->next->receiveSlot(slot, relay->next);
	document = TextDatumGetCString(slot_getattr(slot, 1, &isnull));
	kept = (int) strlen(document) - (int) strlen(format->before);
	if (kept < 0 || strcmp(document + kept, format->before) != 0)
		return relay->next->receiveSlot(slot, relay->next);
	return send_text(relay, psprintf("%.*s%s%lld%s%lld%s%s", kept, document, format->requests,
									 (long long) usage.requests, format->bytes,
									 (long long) usage.bytes, format->end, format->before));
}

static void
end_relay(DestReceiver *receiver)
{
	const Relay *relay = (Relay *) receiver;
	SkvRemoteUsage usage = usage_since_start(relay);

	if (relay->format == NULL && usage.reads > 0)
	{
		(void) send_text(relay, psprintf("Object Requests: %lld", (long long) usage.requests));
		(void) send_text(relay, psprintf("Object Bytes: %lld", (long long) usage.bytes));
	}
	relay->next->rShutdown(relay->next);
}

/* The last that is named counts, and the server refuses any that it does not know. */
static const Format *
format_of(const ExplainStmt *statement)
{
	const Format *format = NULL;
	ListCell *cell;

	foreach (cell, statement->options)
	{
		DefElem *option = lfirst(cell);

		if (strcmp(option->defname, "format") != 0 || option->arg == NULL)
			continue;
		format = NULL;
		for (size_t i = 0; i < lengthof(documents); i++)
			if (strcmp(defGetString(option), documents[i].name) == 0)
				format = &documents[i];
	}
	return format;
}

void
skv_explain_objects(SkvCall *call)
{
	Node *statement = call->statement->utilityStmt;
	Relay relay = {.next = call->destination};

	if (IsA(statement, ExplainStmt))
	{
		relay.receiver =
			(DestReceiver){relay_row, start_relay, end_relay, NULL, relay.next->mydest};
		relay.format = format_of((ExplainStmt *) statement);
		relay.start = skv_remote_usage();
		call->destination = &relay.receiver;
	}
	skv_proceed(call);
	call->destination = relay.next;
}
