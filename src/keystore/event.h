/*
 * event.h
 *		The line that each key event leaves in the server log.
 */
#ifndef SKV_KEYSTORE_EVENT_H
#define SKV_KEYSTORE_EVENT_H

/* What is 0 or NULL does not apply, or is not known. */
typedef struct SkvKeyEvent
{
	const char *what; /* one of the words in the manual's table of events */
	Oid database;
	uint64 generation;
	const char *store;
	const char *key; /* the name of an entry */
} SkvKeyEvent;

/* Logs an event that has happened.  It reads no catalog, and so needs no transaction. */
extern void skv_key_event(SkvKeyEvent event);

/* Whether a report is such a line, which quotes no statement. */
extern bool skv_is_key_event(const ErrorData *report);

#endif
