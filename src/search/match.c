/*
 * match.c
 *		Finding the rows that satisfy a scan's keys, a heap page at a time.
 *
 * The pending rows come first (S2).  Then the rarest terms of the rarest clause
 * name the pages to look at, and the others are asked only about those, and only
 * while some row there may still match.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/clause.h"
#include "search/match.h"
#include "search/pending.h"

/* Learning which terms are necessary takes time by the square of their number. */
#define MOST_TERMS_TRIED 1000

typedef enum Phase
{
	PENDING_ROWS,
	ENTRIES,
	DONE
} Phase;

typedef struct PendingPage
{
	BlockNumber block;
	SkvOffsets offsets;
} PendingPage;

struct SkvMatcher
{
	SkvQuery query;
	Phase phase;
	MemoryContext scratch;		/* for the classes' functions */
	const SkvOffsets **present; /* by term, while a class is asked about a page */

	SkvPendingReader pending;
	bool has_pending_row;
	List *pending_pages; /* those not yet passed, from `passed` on */
	int passed;

	BlockNumber from;
};

/* Whether no row can match that lacks terms `first` to `end` - 1. */
static bool
needs_one_of(SkvMatcher *matcher, SkvClause *clause, int first, int end)
{
	MemoryContext caller = MemoryContextSwitchTo(matcher->scratch);
	GinScanKey gin = clause->gin;
	bool needs;

	CHECK_FOR_INTERRUPTS();
	memset(gin->entryRes, GIN_MAYBE, clause->nterms);
	for (int i = first; i < end; i++)
		gin->entryRes[clause->terms[i].number] = GIN_FALSE;
	needs = gin->triConsistentFn(gin) == GIN_FALSE;
	MemoryContextSwitchTo(caller);
	MemoryContextReset(matcher->scratch);
	return needs;
}

SkvMatcher *
skv_matcher_begin(SkvSearch *search, ScanKey keys, int nkeys, Snapshot snapshot)
{
	SkvMatcher *matcher = palloc0(sizeof(SkvMatcher));
	SkvQuery *query = &matcher->query;
	int most_terms = 0;
	ListCell *cell;

	query->sources = (SkvSources){.search = search, .context = CurrentMemoryContext};
	if (!skv_query_read_keys(query, keys, nkeys))
	{
		matcher->phase = DONE;
		return matcher;
	}
	matcher->scratch =
		AllocSetContextCreate(CurrentMemoryContext, "securekv matching", ALLOCSET_DEFAULT_SIZES);
	foreach (cell, query->clauses)
	{
		SkvClause *clause = lfirst(cell);

		most_terms = Max(most_terms, clause->nterms);
		if (clause->gin != NULL && clause->nterms <= MOST_TERMS_TRIED)
			for (int i = 0; i < clause->nterms; i++)
				clause->terms[i].necessary = needs_one_of(matcher, clause, i, i + 1);
	}
	matcher->present = palloc_extended(most_terms * sizeof(SkvOffsets *), MCXT_ALLOC_HUGE);

	/* A cursor reads an empty file as an empty tree, but only an unlogged one may be that. */
	(void) skv_search_has_tree(search);
	query->sources.cursor = skv_cursor_begin(&search->tree, snapshot);
	skv_pending_begin(&matcher->pending, search, 0, snapshot);
	matcher->has_pending_row = skv_pending_next(&matcher->pending);
	return matcher;
}

/* Keeps the offsets that a clause may match, going by sets alone; says whether there are any. */
static bool
narrow(SkvClause *clause, SkvMatches *matches)
{
	BlockNumber block = matches->block;
	SkvOffsets possible = {{0}};

	for (int i = 0; i < clause->nrequired; i++)
		skv_offsets_join(&possible, skv_source_offsets(clause->terms[i].source, block));
	if (clause->others != NULL)
		skv_offsets_join(&possible, skv_source_offsets(clause->others, block));
	if (!skv_offsets_keep(&matches->offsets, &possible, true))
		return false;
	for (int i = 0; i < clause->nterms; i++)
		if (clause->terms[i].necessary &&
			!skv_offsets_keep(&matches->offsets, skv_source_offsets(clause->terms[i].source, block),
							  true))
			return false;
	return clause->except == NULL ||
		   skv_offsets_keep(&matches->offsets, skv_source_offsets(clause->except, block), false);
}

/* Has the class decide on each row, but not again for one that has the same terms as the last. */
static bool
ask_class(SkvMatcher *matcher, SkvClause *clause, SkvMatches *matches)
{
	OffsetNumber offsets[SKV_OFFSET_WORDS * 64];
	int count = skv_offsets_list(&matches->offsets, offsets);
	GinScanKey gin = clause->gin;
	MemoryContext caller;
	bool matched = false;
	bool any = false;

	for (int i = 0; i < clause->nterms; i++)
		matcher->present[clause->terms[i].number] =
			skv_source_offsets(clause->terms[i].source, matches->block);

	caller = MemoryContextSwitchTo(matcher->scratch);
	for (int row = 0; row < count; row++)
	{
		bool differs = row == 0;

		for (int i = 0; i < clause->nterms; i++)
		{
			bool has = skv_offsets_have(matcher->present[i], offsets[row]);

			differs = differs || has != skv_offsets_have(matcher->present[i], offsets[row - 1]);
			gin->entryRes[i] = has ? GIN_TRUE : GIN_FALSE;
		}
		if (differs)
		{
			CHECK_FOR_INTERRUPTS();
			MemoryContextReset(matcher->scratch);
			matched = gin->boolConsistentFn(gin);
		}
		if (!matched)
			skv_offsets_remove(&matches->offsets, offsets[row]);
		else if (gin->recheckCurItem)
			skv_offsets_add(&matches->doubtful, offsets[row]);
		any |= matched;
	}
	MemoryContextSwitchTo(caller);
	return any;
}

/* Keeps those of some offsets that match; says whether there are any. */
static bool
judge_page(SkvMatcher *matcher, SkvMatches *matches)
{
	ListCell *cell;

	foreach (cell, matcher->query.clauses)
		if (!narrow(lfirst(cell), matches))
			return false;
	foreach (cell, matcher->query.clauses)
		if (((SkvClause *) lfirst(cell))->gin != NULL && !ask_class(matcher, lfirst(cell), matches))
			return false;
	if (matcher->query.recheck)
		matches->doubtful = matches->offsets;
	return true;
}

static bool
match_pending_page(SkvMatcher *matcher, SkvMatches *matches)
{
	SkvPendingReader *reader = &matcher->pending;
	PendingPage *page = palloc0(sizeof(PendingPage));

	page->block = (BlockNumber) (reader->tid >> 16);
	matcher->pending_pages = lappend(matcher->pending_pages, page);
	skv_sources_show_block(&matcher->query.sources, page->block);
	while (matcher->has_pending_row && reader->tid >> 16 == page->block)
	{
		if (reader->whole)
		{
			MemoryContext caller = MemoryContextSwitchTo(matcher->scratch);

			skv_sources_show_row(&matcher->query.sources, reader->row, (OffsetNumber) reader->tid);
			skv_offsets_add(&page->offsets, (OffsetNumber) reader->tid);
			MemoryContextSwitchTo(caller);
			MemoryContextReset(matcher->scratch);
		}
		matcher->has_pending_row = skv_pending_next(reader);
	}
	*matches = (SkvMatches){.block = page->block, .offsets = page->offsets};
	return judge_page(matcher, matches);
}

static int
compare_terms(const void *a, const void *b)
{
	const SkvTerm *first = a;
	const SkvTerm *second = b;

	return (first->size > second->size) - (first->size < second->size);
}

static int
compare_clauses(const ListCell *a, const ListCell *b)
{
	const SkvClause *first = lfirst(a);
	const SkvClause *second = lfirst(b);

	return (first->size > second->size) - (first->size < second->size);
}

/* Finds the fewest of the rarest terms that a match cannot do without. */
static void
choose_required(SkvMatcher *matcher, SkvClause *clause)
{
	int low = 0;

	if (!needs_one_of(matcher, clause, 0, clause->nterms))
		return;
	clause->others = NULL;
	while (low < clause->nrequired)
	{
		int middle = (low + clause->nrequired) / 2;

		if (needs_one_of(matcher, clause, 0, middle))
			clause->nrequired = middle;
		else
			low = middle + 1;
	}
}

/* False if nothing in the tree can match. */
static bool
plan_clause(SkvMatcher *matcher, SkvClause *clause)
{
	for (int i = 0; i < clause->nterms; i++)
	{
		clause->terms[i].size = skv_source_size(clause->terms[i].source);
		if (clause->terms[i].size == 0 && clause->terms[i].necessary)
			return false;
	}
	qsort(clause->terms, clause->nterms, sizeof(SkvTerm), compare_terms);
	if (clause->gin != NULL)
		choose_required(matcher, clause);
	for (int i = 0; i < clause->nrequired; i++)
		clause->size += clause->terms[i].size;
	if (clause->others != NULL)
		clause->size += skv_source_size(clause->others);
	return clause->size > 0;
}

static Phase
plan(SkvMatcher *matcher)
{
	ListCell *cell;

	skv_pending_end(&matcher->pending);
	skv_sources_rewind(&matcher->query.sources);
	foreach (cell, matcher->query.clauses)
		if (!plan_clause(matcher, lfirst(cell)))
			return DONE;
	list_sort(matcher->query.clauses, compare_clauses);
	return ENTRIES;
}

static BlockNumber
next_page(SkvClause *clause, BlockNumber from)
{
	BlockNumber least =
		clause->others != NULL ? skv_source_next(clause->others, from) : InvalidBlockNumber;

	for (int i = 0; i < clause->nrequired; i++)
	{
		BlockNumber next = skv_source_next(clause->terms[i].source, from);

		least = Min(least, next);
	}
	return least;
}

static void
leave_out_pending(SkvMatcher *matcher, SkvMatches *matches)
{
	for (; matcher->passed < list_length(matcher->pending_pages); matcher->passed++)
	{
		const PendingPage *page = list_nth(matcher->pending_pages, matcher->passed);

		if (page->block > matches->block)
			break;
		if (page->block == matches->block)
			(void) skv_offsets_keep(&matches->offsets, &page->offsets, false);
	}
}

bool
skv_matcher_next(SkvMatcher *matcher, SkvMatches *matches)
{
	while (matcher->has_pending_row)
		if (match_pending_page(matcher, matches))
			return true;
	if (matcher->phase == PENDING_ROWS)
		matcher->phase = plan(matcher);
	while (matcher->phase == ENTRIES)
	{
		CHECK_FOR_INTERRUPTS();
		*matches =
			(SkvMatches){.block = next_page(linitial(matcher->query.clauses), matcher->from)};
		if (matches->block == InvalidBlockNumber)
			break;
		matcher->from = matches->block + 1;
		memset(&matches->offsets, 0xFF, sizeof(SkvOffsets));
		leave_out_pending(matcher, matches);
		if (judge_page(matcher, matches))
			return true;
	}
	matcher->phase = DONE;
	return false;
}

void
skv_matcher_end(SkvMatcher *matcher)
{
	skv_pending_end(&matcher->pending);
	if (matcher->query.sources.cursor != NULL)
		skv_cursor_end(matcher->query.sources.cursor);
}
