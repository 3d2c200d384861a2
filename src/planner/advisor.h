/*
 * advisor.h
 *		Measuring codecs and pack sizes on a table, and picking one pair.
 */
#ifndef SKV_PLANNER_ADVISOR_H
#define SKV_PLANNER_ADVISOR_H

#include "nodes/pg_list.h"
#include "utils/relcache.h"

#include "pack/policy.h"

typedef struct SkvAdvice
{
	SkvCodec codec;
	uint32 pack_size;
	double ratio;		/* raw bytes to sealed bytes */
	double get_us;		/* to unseal a pack and read one row of it */
	double table_bytes; /* packs and version tuples of the whole table, without indexes */
	bool fits;
	bool recommended;
} SkvAdvice;

/* A list of SkvAdvice, of which one is recommended; NIL if the user sees no row. */
extern List *skv_advise(Relation table, double memory_bytes);

#endif
