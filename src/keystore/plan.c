/*
 * plan.c
 *		Finds the formula that leaks least among those that lose the key rarely enough.
 *
 * When all stores have the same risk, a formula's risk depends only on its
 * profile: how many sets of each size it accepts.  By the Kruskal-Katona
 * theorem every possible profile is met by accepting, of each size, the sets
 * that come first in dictionary order.  Eight stores have about 100,000
 * profiles, so we try them all, and write the best one down as a formula.
 *
 * A set is a bit mask in which store a is the highest bit, so dictionary order
 * is descending order.
 */
#include "postgres.h"

#include <math.h>

#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "keystore/plan.h"

#define MAX_SETS (1 << SKV_PLAN_MAX_STORES)
#define MAX_SETS_OF_A_SIZE 70

/* So that a loss equal to the bound is not turned down for the last bit of a sum. */
#define ROUNDING (1 + 1e-12)

typedef struct Profile
{
	uint8 accepted[SKV_PLAN_MAX_STORES + 1]; /* by size */
	SkvRisk risk;
} Profile;

typedef struct Search
{
	int stores;
	double max_loss;
	int rank[MAX_SETS];						 /* of a set among those of its size */
	int sets[SKV_PLAN_MAX_STORES + 1];		 /* the rest is by size */
	SkvRisk chance[SKV_PLAN_MAX_STORES + 1]; /* that exactly one given set leaks, or survives */
	int implied[SKV_PLAN_MAX_STORES + 1]
			   [MAX_SETS_OF_A_SIZE + 1]; /* larger sets that come with so many */
	Profile trial;
	Profile best;
	bool found;
} Search;

/* What a part of a formula must accept, and what it may, as sets of the `stores` last stores. */
typedef struct Demand
{
	int stores;
	bool must[MAX_SETS];
	bool may[MAX_SETS];
} Demand;

static int
size_of(int set)
{
	return pg_number_of_ones[set];
}

static void
prepare(Search *search, SkvRisk each)
{
	int stores = search->stores;

	for (int set = (1 << stores) - 1; set >= 0; set--)
	{
		int size = size_of(set);
		int *implied = search->implied[size];
		int rank = search->sets[size]++;

		search->rank[set] = rank;
		implied[rank + 1] = implied[rank];
		for (int bit = 1; bit < 1 << stores; bit <<= 1)
		{
			if ((set & bit) == 0)
				implied[rank + 1] = Max(implied[rank + 1], search->rank[set | bit] + 1);
		}
	}
	for (int size = 0; size <= stores; size++)
	{
		search->chance[size].leak = pow(each.leak, size) * pow(1 - each.leak, stores - size);
		search->chance[size].loss = pow(1 - each.loss, size) * pow(each.loss, stores - size);
	}
}

static void
try_profiles(Search *search, int size, SkvRisk risk)
{
	const SkvRisk *best = &search->best.risk;

	if (risk.loss > search->max_loss * ROUNDING || (search->found && risk.leak > best->leak))
		return;
	if (size > search->stores)
	{
		if (search->found && risk.leak == best->leak && risk.loss >= best->loss)
			return;
		search->best = search->trial;
		search->best.risk = risk;
		search->found = true;
		return;
	}

	CHECK_FOR_INTERRUPTS();
	for (int count = Max(search->implied[size - 1][search->trial.accepted[size - 1]],
						 size == search->stores);
		 count <= search->sets[size]; count++)
	{
		search->trial.accepted[size] = count;
		try_profiles(
			search, size + 1,
			(SkvRisk){risk.leak + count * search->chance[size].leak,
					  risk.loss + (search->sets[size] - count) * search->chance[size].loss});
	}
}

static bool
meets(const Demand *demand, int among, int needed)
{
	for (int set = 0; set < 1 << demand->stores; set++)
	{
		if (size_of(set & among) >= needed ? !demand->may[set] : demand->must[set])
			return false;
	}
	return true;
}

/* The smallest threshold over the first few stores that meets the demand, or NULL. */
static char *
write_threshold(const Demand *demand, char first)
{
	for (int count = 1; count <= Min(demand->stores, SKV_PLAN_MAX_STORES); count++)
	{
		for (int needed = 1; needed <= count; needed++)
		{
			StringInfoData text;

			if (!meets(demand, ((1 << count) - 1) << (demand->stores - count), needed))
				continue;
			if (count == 1)
				return psprintf("%c", first);
			initStringInfo(&text);
			appendStringInfo(&text,
							 needed == 1	   ? "any("
							 : needed == count ? "all("
											   : "%dof(",
							 needed);
			for (int i = 0; i < count; i++)
				appendStringInfo(&text, "%c%s", first + i, i + 1 < count ? ", " : ")");
			return text.data;
		}
	}
	return NULL;
}

/* Applies "all" or "any", taking in the operands of a second part that has the same operator. */
static char *
combine(const char *word, const char *first, const char *second)
{
	if (strncmp(second, word, strlen(word)) == 0)
		return psprintf("%s(%s, %s", word, first, second + strlen(word) + 1);
	return psprintf("%s(%s, %s)", word, first, second);
}

/* Writes any(all(first, with), without), unless something simpler will do.  NULL accepts nothing.
 */
static char *
write_formula(const Demand *demand, char first)
{
	Demand with = {.stores = demand->stores - 1};
	Demand without = with;
	char *threshold;
	char *part = psprintf("%c", first);
	char *rest;
	int half;

	if (demand->stores < 1 || meets(demand, 0, 1))
		return NULL;
	threshold = write_threshold(demand, first);
	if (threshold != NULL)
		return threshold;

	half = 1 << with.stores;
	memcpy(without.must, demand->must, half);
	memcpy(without.may, demand->may, half);
	memcpy(with.must, demand->must + half, half);
	memcpy(with.may, demand->may + half, half);

	rest = write_formula(&without, (char) (first + 1));
	if (meets(&with, 0, 1))
		return rest;
	if (!with.may[0])
		part = combine("all", part, write_formula(&with, (char) (first + 1)));
	return rest ? combine("any", part, rest) : part;
}

static char *
write_profile(const Search *search)
{
	Demand demand = {.stores = search->stores};

	/* A formula that accepts the smallest sets accepts the others of itself. */
	for (int set = 0; set < 1 << search->stores; set++)
	{
		demand.may[set] = search->rank[set] < search->best.accepted[size_of(set)];
		demand.must[set] = demand.may[set];
		for (int bit = 1; bit <= set; bit <<= 1)
		{
			if ((set & bit) != 0 && demand.may[set & ~bit])
				demand.must[set] = false;
		}
	}
	return write_formula(&demand, 'a');
}

char *
skv_plan(int stores, SkvRisk each, double max_loss, SkvRisk *risk)
{
	Search *search = palloc0(sizeof(Search));

	Assert(stores >= 1 && stores <= SKV_PLAN_MAX_STORES);
	search->stores = stores;
	search->max_loss = max_loss;
	prepare(search, each);
	try_profiles(search, 1, (SkvRisk){0, search->chance[0].loss});
	if (!search->found)
		return NULL;
	*risk = search->best.risk;
	return write_profile(search);
}
