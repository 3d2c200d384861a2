/*
 * test_shim.c
 *		The stand-ins that the other tests rely on do catch errors and free memory.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "unit.h"

static void
fail(void *arg)
{
	ereport(ERROR, (errcode(ERRCODE_DATA_CORRUPTED), errmsg("%s is %d", (char *) arg, 7)));
}

static void
note_reset(void *arg)
{
	*(bool *) arg = true;
}

int
main(void)
{
	MemoryContext outer = AllocSetContextCreate(TopMemoryContext, "outer", ALLOCSET_SMALL_SIZES);
	MemoryContext inner = AllocSetContextCreate(outer, "inner", ALLOCSET_SMALL_SIZES);
	bool was_reset = false;
	MemoryContextCallback callback = {.func = note_reset, .arg = &was_reset};

	unit_ok(unit_catch(fail, "x") == ERRCODE_DATA_CORRUPTED, "an error is caught");
	unit_ok(strcmp(unit_error.message, "x is 7") == 0, "with its message");

	MemoryContextRegisterResetCallback(inner, &callback);
	MemoryContextAlloc(inner, 100);
	unit_ok(unit_memory_used() == 100, "memory is counted");
	MemoryContextDelete(outer);
	unit_ok(was_reset && unit_memory_used() == 0, "a context goes with its parent");
	return unit_done();
}
