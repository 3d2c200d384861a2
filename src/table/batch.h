/*
 * batch.h
 *		Entries for one tree, gathered and put together.
 */
#ifndef SKV_TABLE_BATCH_H
#define SKV_TABLE_BATCH_H

#include "tree/tree.h"

typedef struct SkvBatch
{
	SkvTree *tree;
	bool bulk; /* always write full packs; otherwise only when there are enough entries */
	MemoryContext parent;
	MemoryContext context; /* made on first use */
	SkvEntry *entries;
	int count;
	size_t bytes;
	bool disordered;
} SkvBatch;

/* Starts a batch, whose memory will be a child of the current context. */
extern void skv_batch_begin(SkvBatch *batch, SkvTree *tree, bool bulk);

/* Adds a copy of an entry, and puts what has gathered if that is a lot. */
extern void skv_batch_add(SkvBatch *batch, const SkvEntry *entry);

/* Puts the rest, and frees the memory. */
extern void skv_batch_finish(SkvBatch *batch);

#endif
