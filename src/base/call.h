/*
 * call.h
 *		A call of the executor or of a utility command, on its way through the floors.
 */
#ifndef SKV_BASE_CALL_H
#define SKV_BASE_CALL_H

#include "executor/execdesc.h"
#include "tcop/utility.h"

typedef struct SkvCall SkvCall;

/* A layer does its work around one call of skv_proceed().  src/hooks has their order. */
typedef void (*SkvLayer)(SkvCall *call);

struct SkvCall
{
	const SkvLayer *next; /* the last layer is the server */

	/* The executor's arguments, as far as the step has them. */
	QueryDesc *query;
	int flags;
	ScanDirection direction;
	uint64 count;
	bool once;

	/* Those of ProcessUtility.  A layer may put a changed copy in the statement's place. */
	PlannedStmt *statement;
	const char *text;
	bool read_only_tree;
	ProcessUtilityContext context;
	ParamListInfo parameters;
	QueryEnvironment *environment;
	DestReceiver *destination;
	QueryCompletion *completion;
};

static inline void
skv_proceed(SkvCall *call)
{
	(*call->next++)(call);
}

#endif
