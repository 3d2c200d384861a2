/*
 * functions.c
 *		What runs when the server calls a function of another extension.
 */
#include "postgres.h"

#include "fmgr.h"

#include "ddl/repack.h"
#include "hooks/hooks.h"

static needs_fmgr_hook_type next_needs;
static fmgr_hook_type next_call;

static bool
on_lookup(Oid function)
{
	return (next_needs != NULL && next_needs(function)) || skv_repack_lists_options(function);
}

/* This also hears of every function that has SECURITY DEFINER or a SET clause. */
static void
on_call(FmgrHookEventType event, FmgrInfo *function, Datum *private)
{
	if (next_call != NULL)
		next_call(event, function, private);
	if (event == FHET_START)
		skv_repack_hide_options(function);
}

void
skv_hook_functions(void)
{
	next_needs = needs_fmgr_hook;
	needs_fmgr_hook = on_lookup;
	next_call = fmgr_hook;
	fmgr_hook = on_call;
}
