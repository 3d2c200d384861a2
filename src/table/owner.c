/*
 * owner.c
 *		Running a table's index expressions as its owner, with the precautions that VACUUM takes.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/rel.h"

#include "compat.h"
#include "table/owner.h"

SkvFormerUser
skv_become_owner(Relation table)
{
	SkvFormerUser former;

	GetUserIdAndSecContext(&former.user, &former.security);
	SetUserIdAndSecContext(table->rd_rel->relowner,
						   former.security | SECURITY_RESTRICTED_OPERATION);
	former.nest_level = NewGUCNestLevel();
	skv_restrict_search_path();
	return former;
}

void
skv_restore_user(SkvFormerUser former)
{
	AtEOXact_GUC(false, former.nest_level);
	SetUserIdAndSecContext(former.user, former.security);
}
