/*
 * key_callers.c
 *		The functions that take a passphrase, and whether this session may call one.
 *
 * Most messages are logged when no catalog can be read: after an error, or after
 * the commit.  So the answer is kept, from the transaction that starts the session on.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_language.h"
#include "catalog/pg_proc.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/catcache.h"
#include "utils/syscache.h"

#include "sql/key_callers.h"

const char *const skv_passphrase_functions[] = {
	SKV_NAME_PREFIX "unlock",	  SKV_NAME_PREFIX "set_key_store",
	SKV_NAME_PREFIX "export_key", SKV_NAME_PREFIX "import_key",
	SKV_NAME_PREFIX "claim_key",  SKV_NAME_PREFIX "change_passphrase",
	SKV_NAME_PREFIX "repair",	  NULL};

bool skv_callers_in_doubt = true;

static bool may_call = true;
static Oid reviewed_role = InvalidOid;

/* Any role that the session could set counts.  A namesake that is not in C is no function of ours.
 */
static bool
may_execute(HeapTuple function, Oid role)
{
	bool is_default;
	Datum stored = SysCacheGetAttr(PROCNAMEARGSNSP, function, Anum_pg_proc_proacl, &is_default);
	const Acl *grants;

	if (((Form_pg_proc) GETSTRUCT(function))->prolang != ClanguageId)
		return false;
	if (is_default)
		return true;
	grants = DatumGetAclP(stored);
	for (int i = 0; i < ACL_NUM(grants); i++)
		if (ACL_DAT(grants)[i].ai_grantee == ACL_ID_PUBLIC ||
			is_member_of_role(role, ACL_DAT(grants)[i].ai_grantee))
			return true;
	return false;
}

static bool
may_execute_any(Oid role)
{
	bool may = false;

	for (const char *const *name = skv_passphrase_functions; *name != NULL && !may; name++)
	{
		CatCList *namesakes = SearchSysCacheList1(PROCNAMEARGSNSP, CStringGetDatum(*name));

		for (int i = 0; i < namesakes->n_members && !may; i++)
			may = may_execute(&namesakes->members[i]->tuple, role);
		ReleaseSysCacheList(namesakes);
	}
	return may;
}

void
skv_callers_review(void)
{
	skv_callers_in_doubt = false;
	if (MyBackendType != B_BACKEND || !OidIsValid(MyDatabaseId))
		return;
	reviewed_role = GetSessionUserId();
	may_call = superuser_arg(reviewed_role) ||
			   (OidIsValid(get_am_oid("securekv", true)) && may_execute_any(reviewed_role));
}

bool
skv_may_give_passphrase(const ErrorData *report)
{
	if (!OidIsValid(reviewed_role))
		return true;
	skv_callers_in_doubt |= reviewed_role != GetSessionUserId();
	if (report->elevel >= ERROR)
		return may_call || skv_callers_in_doubt;

	/* Any role can raise a doubt, so that alone must not hide a statement that runs. */
	if (skv_callers_in_doubt && report->hide_stmt && IsTransactionState() &&
		INTERRUPTS_CAN_BE_PROCESSED())
		skv_callers_review();
	return may_call;
}
