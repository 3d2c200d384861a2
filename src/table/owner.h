/*
 * owner.h
 *		Running a table's index expressions as its owner, with the precautions that VACUUM takes.
 */
#ifndef SKV_TABLE_OWNER_H
#define SKV_TABLE_OWNER_H

#include "utils/relcache.h"

/* What is to be put back afterwards. */
typedef struct SkvFormerUser
{
	Oid user;
	int security;
	int nest_level;
} SkvFormerUser;

/* Becomes the table's owner, in a restricted operation. */
extern SkvFormerUser skv_become_owner(Relation table);

/* Ends that, and undoes any settings made meanwhile.  After an error, the abort does both. */
extern void skv_restore_user(SkvFormerUser former);

#endif
