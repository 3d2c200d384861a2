/*
 * redact.h
 *		Keeps passphrases out of the server log.
 */
#ifndef SKV_SQL_REDACT_H
#define SKV_SQL_REDACT_H

/* Masks what may be a passphrase in a message on its way to the log. */
extern void skv_redact(ErrorData *report);

/* Says that the running statement holds a passphrase, whatever its text. */
extern void skv_redact_this_statement(void);

#endif
