/*
 * spill.c
 *		Stopping this backend from writing temporary files, other than sealed ones.
 *
 * Sorts, hashes and tuplestores all write through one function, which checks
 * temp_file_limit before the first byte.  We change the variable and not the
 * setting, whose changes would end with each function and subtransaction.
 */
#include "postgres.h"

#include "utils/guc.h"

#include "tree/spill.h"

static bool denied;
static int users_limit;

void
skv_spill_deny(bool deny)
{
	if (deny && !denied)
		users_limit = temp_file_limit;
	if (deny)
		temp_file_limit = 0;
	else if (denied && temp_file_limit == 0)
		temp_file_limit = users_limit;
	denied = deny;
}

bool
skv_spill_is_denied(void)
{
	return denied;
}

void
skv_spill_sealed(void (*write)(void *arg), void *arg)
{
	bool was_denied = denied;

	skv_spill_deny(false);
	PG_TRY();
	{
		write(arg);
	}
	PG_FINALLY();
	{
		skv_spill_deny(was_denied);
	}
	PG_END_TRY();
}
