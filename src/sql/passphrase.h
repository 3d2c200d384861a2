/*
 * passphrase.h
 *		Takes passphrases from SQL, in a form that does not depend on how they were typed.
 */
#ifndef SKV_SQL_PASSPHRASE_H
#define SKV_SQL_PASSPHRASE_H

#include "fmgr.h"

#include "crypto/bytes.h"

/* An argument as UTF-8 in normal form KC, wiped with the memory context; for NULL, data is NULL. */
extern SkvBytes skv_passphrase_argument(FunctionCallInfo fcinfo, int number, bool required);

#endif
