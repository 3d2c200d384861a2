/*
 * redact.h
 *		Keeps passphrases out of the server log.
 */
#ifndef SKV_SQL_REDACT_H
#define SKV_SQL_REDACT_H

/* Installs the hook on log messages. */
extern void skv_redact_init(void);

/* Says that the running statement holds a passphrase, whatever its text. */
extern void skv_redact_this_statement(void);

#endif
