/*
 * child.h
 *		Asks a store in a child process, so that a frozen or crashing one costs only the time limit.
 */
#ifndef SKV_KEYSTORE_CHILD_H
#define SKV_KEYSTORE_CHILD_H

#include "keystore/store.h"

#define SKV_CHILD_OUTPUT_SIZE 16384

typedef struct SkvChild
{
	/* Runs after fork(): it may not raise errors, use palloc or touch shared memory. */
	int (*main)(const void *argument);
	const void *argument;
	SkvBytes input; /* its standard input; short */

	/* Results.  The output is wiped with the current memory context, and ends in a zero byte. */
	int status;
	char *output;
	size_t output_len;
} SkvChild;

/* Runs it to its end.  Returns NULL, or a phrase that says why it did not get there. */
extern const char *skv_child_run(SkvChild *child);

/* For a child: writes a share, and returns SKV_ANSWER_DONE. */
extern int skv_child_give(const SkvKey *share);

/* For a child: writes a reason, and returns SKV_ANSWER_FAILED. */
extern int skv_child_fail(const char *format, ...) pg_attribute_printf(1, 2);

/* Runs a child whose status is an SkvAnswer, and takes its share, if wanted, or its reason. */
extern SkvAnswer skv_child_ask(int (*work)(const void *), const void *argument, SkvKey *share,
							   const char **failure);

/* For a child: writes a line on a share that the store has, and returns its length. */
extern int skv_child_name_share(uint32 generation, const char *name, int len);

/* Runs such a child, and takes the SkvListedShares that it named, and its reason if it failed. */
extern List *skv_child_list(int (*work)(const void *), const void *argument, const char **failure);

#endif
