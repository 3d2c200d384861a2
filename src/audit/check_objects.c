/*
 * check_objects.c
 *		Opening every remote pack, past all caches.
 *
 * A store that is down is no fault of the table, so that ends the check with its error.
 */
#include "postgres.h"

#include "utils/rel.h"

#include "audit/check_objects.h"
#include "base/scratch.h"
#include "remote/fetch.h"
#include "table/stubs.h"

typedef struct Check
{
	SkvFaults *faults;
	SkvCompanion *companion;
	SkvObjectName failed; /* the last object that did */
} Check;

static void
open_pack(void *stub)
{
	(void) skv_remote_open(stub, SKV_FETCH_AFRESH, CurrentMemoryContext);
}

static bool
check_stub(void *arg, const SkvStub *stub)
{
	Check *check = arg;
	MemoryContext caller;

	if (skv_same_object(&check->failed, &stub->object))
		return true;
	caller = skv_enter_scratch();
	if (!skv_meets_no_damage(open_pack, unconstify(SkvStub *, stub)))
	{
		check->failed = stub->object;
		skv_report_fault(check->faults, skv_site(check->companion->table, InvalidBlockNumber),
						 "Its object \"%s\" is missing from store \"%s\", cut short or altered.",
						 stub->object.text, stub->store);
	}
	skv_leave_scratch(caller);
	return true;
}

bool
skv_check_objects(SkvFaults *faults, SkvCompanion *companion)
{
	Check check = {.faults = faults, .companion = companion};
	int64 before = faults->met;

	skv_remote_forget();
	(void) skv_visit_stubs(companion, check_stub, &check);
	return faults->met == before;
}
