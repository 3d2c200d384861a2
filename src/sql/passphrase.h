/*
 * passphrase.h
 *		Takes passphrases from SQL, and keeps them out of the server log.
 */
#ifndef SKV_SQL_PASSPHRASE_H
#define SKV_SQL_PASSPHRASE_H

#include "fmgr.h"

#include "crypto/bytes.h"

/* Installs the hook on log messages. */
extern void skv_passphrase_init(void);

/* An argument as UTF-8 in normal form KC, wiped with the memory context; for NULL, data is NULL. */
extern SkvBytes skv_passphrase_argument(FunctionCallInfo fcinfo, int number, bool required);

#endif
