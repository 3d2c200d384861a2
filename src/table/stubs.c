/*
 * stubs.c
 *		Finding a companion's stubs.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "table/notes.h"
#include "table/stubs.h"

SkvEntry
skv_row_stub_entry(const SkvRowStub *stub, SkvStubEntry *room)
{
	*room = (SkvStubEntry){.topic = SKV_TOPIC_STUB};
	room->fields[0] = skv_bytes(&room->topic, sizeof(uint64));
	room->fields[1] = skv_bytes(&stub->last, sizeof(uint64));
	room->fields[2] = skv_bytes(&stub->first, sizeof(uint64));
	skv_stub_fields(&stub->stub, room->fields);
	return (SkvEntry){room->fields, SKV_STUB_FIELDS};
}

SkvCursor *
skv_row_stubs_from(SkvCompanion *companion, uint64 number)
{
	SkvCursor *cursor = skv_cursor_begin(&companion->trees[SKV_NOTES], NULL);
	uint64 topic = SKV_TOPIC_STUB;
	SkvField key[] = {skv_bytes(&topic, sizeof(topic)), skv_bytes(&number, sizeof(number))};

	skv_cursor_seek_key(cursor, key, lengthof(key), false);
	return cursor;
}

bool
skv_next_row_stub(SkvCursor *cursor, SkvRowStub *stub)
{
	SkvRef entry;

	CHECK_FOR_INTERRUPTS();
	if (!skv_cursor_step(cursor, ForwardScanDirection, &entry) ||
		skv_field_number(skv_ref_field(entry, 0)) != SKV_TOPIC_STUB)
		return false;
	stub->last = skv_field_number(skv_ref_field(entry, 1));
	stub->first = skv_field_number(skv_ref_field(entry, 2));
	stub->stub = skv_stub_of(entry);
	return true;
}

bool
skv_placeholder_has_stub(SkvCompanion *companion, SkvRef row)
{
	uint64 number = skv_placeholder_number(row, companion->layout->nkeys);
	SkvCursor *cursor = skv_row_stubs_from(companion, number);
	SkvRowStub stub;
	bool found = skv_next_row_stub(cursor, &stub) && stub.first <= number;

	skv_cursor_end(cursor);
	return found;
}

bool
skv_next_value_stub(SkvCursor *cursor, SkvRef *entry)
{
	while (skv_cursor_step(cursor, ForwardScanDirection, entry))
	{
		CHECK_FOR_INTERRUPTS();
		if (skv_is_stub(*entry))
			return true;
	}
	return false;
}

bool
skv_may_have_stubs(SkvCompanion *companion)
{
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	return facts.version >= SKV_FACTS_WITH_STUBS;
}

bool
skv_visit_stubs(SkvCompanion *companion, SkvStubVisitor visit, void *arg)
{
	bool going = true;
	SkvCursor *cursor;
	SkvRowStub found;
	SkvRef entry;

	if (!skv_may_have_stubs(companion))
		return true;

	cursor = skv_row_stubs_from(companion, 0);
	while (going && skv_next_row_stub(cursor, &found))
		going = visit(arg, &found.stub);
	skv_cursor_end(cursor);

	cursor = skv_cursor_begin(&companion->trees[SKV_OVERFLOW], NULL);
	skv_cursor_read_once(cursor);
	while (going && skv_next_value_stub(cursor, &entry))
	{
		found.stub = skv_stub_of(entry);
		going = visit(arg, &found.stub);
	}
	skv_cursor_end(cursor);
	return going;
}

static bool
stop(void *arg, const SkvStub *stub)
{
	return false;
}

bool
skv_has_stubs(SkvCompanion *companion)
{
	return !skv_visit_stubs(companion, stop, NULL);
}

SkvRemoteFacts
skv_remote_facts(SkvCompanion *companion)
{
	SkvCompanionFacts facts;

	skv_companion_facts(companion, &facts);
	return facts.remote;
}

void
skv_write_remote_facts(SkvCompanion *companion, const SkvRemoteFacts *facts)
{
	skv_file_write_owner(&companion->file, offsetof(SkvCompanionFacts, remote),
						 skv_bytes(facts, sizeof(*facts)));
}
