/*
 * fault_list.c
 *		Turning the errors that readers raise at damage into reported faults.
 *
 * The checks read through the same code as queries do, so they find all that a
 * query would.  A subtransaction gives back the locks and pins that such an
 * error leaves behind.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "miscadmin.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/rel.h"

#include "audit/fault_list.h"
#include "base/scratch.h"
#include "base/try.h"
#include "cascade/page.h"

SkvSite
skv_site(Relation rel, BlockNumber block)
{
	return (SkvSite){RelationGetRelid(rel), block};
}

void
skv_report_fault(SkvFaults *faults, SkvSite site, const char *format, ...)
{
	char fault[512];
	va_list arguments;
	uint64 hash;
	bool repeated;

	va_start(arguments, format);
	vsnprintf(fault, sizeof(fault), format, arguments);
	va_end(arguments);

	faults->met++;
	hash = hash_bytes_extended((const uint8 *) fault, (int) strlen(fault),
							   (uint64) site.relation << 32 | site.block);
	if (faults->reported == NULL)
	{
		HASHCTL shape = {.keysize = sizeof(hash),
						 .entrysize = sizeof(hash),
						 .hcxt = GetMemoryChunkContext(faults)};

		faults->reported =
			hash_create("securekv faults", 64, &shape, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
	}
	(void) hash_search(faults->reported, &hash, HASH_ENTER, &repeated);
	if (!repeated)
		faults->report(faults->arg, site, fault);
}

static bool
is_damage(int code)
{
	return ERRCODE_TO_CATEGORY(code) == ERRCODE_INTERNAL_ERROR || code == ERRCODE_IO_ERROR ||
		   code == ERRCODE_UNDEFINED_FILE;
}

static void
report_error(SkvFaults *faults, SkvSite site, const ErrorData *error)
{
	const char *detail = error->detail != NULL ? error->detail : "";

	if (!is_damage(error->sqlerrcode))
		ReThrowError(unconstify(ErrorData *, error));
	if (OidIsValid(skv_damaged_relation))
		skv_report_fault(faults, (SkvSite){skv_damaged_relation, skv_damaged_block}, "%s", detail);
	else
		skv_report_fault(faults, site, "Reading failed: %s.%s%s", error->message,
						 detail[0] != '\0' ? " " : "", detail);
}

bool
skv_meets_no_damage(void (*step)(void *arg), void *arg)
{
	ErrorData *error = skv_try(step, arg);

	if (error != NULL && !is_damage(error->sqlerrcode))
		ReThrowError(error);
	return error == NULL;
}

bool
skv_attempt(SkvFaults *faults, const SkvSite *site, void (*step)(void *arg), void *arg)
{
	MemoryContext caller = skv_enter_scratch();
	ErrorData *error;

	CHECK_FOR_INTERRUPTS();
	skv_damaged_relation = InvalidOid;
	error = skv_try(step, arg);
	if (error != NULL)
		report_error(faults, *site, error);
	skv_damaged_relation = InvalidOid;
	skv_leave_scratch(caller);
	return error == NULL;
}
