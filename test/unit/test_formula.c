/*
 * test_formula.c
 *		Seeded random formulas against simple models of sharing and of risk, and the planner
 *		against trying every rule that there is.
 *
 * Links: src/crypto src/keystore/formula.c src/keystore/sharing.c
 * Links: src/keystore/risk.c src/keystore/plan.c
 */
#include "postgres.h"

#include <math.h>

#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "crypto/secret.h"
#include "keystore/plan.h"
#include "keystore/sharing.h"
#include "unit.h"

#define STORES 5

static char *
random_formula(int depth)
{
	uint32 count = 1 + unit_below(4);
	char *text;

	if (depth == 0 || unit_below(4) == 0)
		return psprintf("%c", 'a' + unit_below(STORES));
	text = psprintf("%uof(%s", 1 + unit_below(count), random_formula(depth - 1));
	while (--count > 0)
		text = psprintf("%s,%s", text, random_formula(depth - 1));
	return psprintf("%s)", text);
}

static SkvLeaves
leaves_of(const SkvFormula *formula, int stores)
{
	SkvLeaves leaves = 0;

	for (int i = 0; i < formula->leaf_count; i++)
		leaves |= (SkvLeaves) (stores >> (formula->leaves[i][0] - 'a') & 1) << i;
	return leaves;
}

static bool
shares_rejoin(const SkvFormula *formula)
{
	SkvKey shares[SKV_FORMULA_MAX_LEAVES];
	SkvKey key;
	bool right = true;

	unit_fill(&key, sizeof(key));
	skv_sharing_split(formula->root, &key, shares);
	for (int stores = 0; stores < 1 << STORES; stores++)
	{
		SkvLeaves present = leaves_of(formula, stores);
		SkvKey given[SKV_FORMULA_MAX_LEAVES] = {0};
		SkvKey joined;
		bool enough = skv_term_holds(formula->root, present);

		for (int i = 0; i < formula->leaf_count; i++)
		{
			if (present & SKV_LEAF(i))
				given[i] = shares[i];
			right &= enough || !skv_equal(&given[i], &key, sizeof(key));
		}
		skv_sharing_join(formula->root, given, enough ? present : ~(SkvLeaves) 0, &joined);
		right &= skv_equal(&joined, &key, sizeof(key)) == enough;
	}
	return right;
}

static bool
is_near(double a, double b)
{
	return fabs(a - b) <= 1e-11 * Max(a, b);
}

static bool
risk_is_exact(const SkvFormula *formula)
{
	const char *names[SKV_FORMULA_MAX_LEAVES];
	SkvRisk by_letter[STORES];
	SkvRisk by_mention[STORES];
	SkvRisk expected = {0, 0};
	SkvRisk got;

	for (int i = 0; i < STORES; i++)
		by_letter[i] = (SkvRisk){pow(0.3, unit_below(12)), pow(0.3, unit_below(12))};
	for (int i = skv_risk_stores(formula, names) - 1; i >= 0; i--)
		by_mention[i] = by_letter[names[i][0] - 'a'];

	for (int stores = 0; stores < 1 << STORES; stores++)
	{
		SkvRisk chance = {1, 1};

		for (int i = 0; i < STORES; i++)
		{
			chance.leak *= stores >> i & 1 ? by_letter[i].leak : 1 - by_letter[i].leak;
			chance.loss *= stores >> i & 1 ? 1 - by_letter[i].loss : by_letter[i].loss;
		}
		if (skv_term_holds(formula->root, leaves_of(formula, stores)))
			expected.leak += chance.leak;
		else
			expected.loss += chance.loss;
	}
	got = skv_risk_of(formula, by_mention);
	return is_near(got.leak, expected.leak) && is_near(got.loss, expected.loss);
}

/* Every monotone rule over so many stores, as a truth table, and their number. */
static int
list_rules(int stores, uint32 *rules)
{
	uint32 smaller[168];
	int smaller_count;
	int count = 0;

	if (stores == 0)
	{
		rules[0] = 0;
		rules[1] = 1;
		return 2;
	}
	smaller_count = list_rules(stores - 1, smaller);
	for (int without = 0; without < smaller_count; without++)
	{
		for (int with = 0; with < smaller_count; with++)
		{
			if ((smaller[without] & ~smaller[with]) == 0)
				rules[count++] = smaller[without] | smaller[with] << (1 << (stores - 1));
		}
	}
	return count;
}

/* The least leak within the bound, or -1. */
static double
least_leak(SkvRisk each, double max_loss)
{
	static uint32 rules[7581];
	int count = list_rules(STORES, rules);
	SkvRisk chance[STORES + 1];
	double least = -1;

	for (int size = 0; size <= STORES; size++)
		chance[size] = (SkvRisk){pow(each.leak, size) * pow(1 - each.leak, STORES - size),
								 pow(1 - each.loss, size) * pow(each.loss, STORES - size)};
	for (int i = 1; i < count - 1; i++)
	{
		SkvRisk risk = {0, 0};

		for (int set = 0; set < 1 << STORES; set++)
		{
			if (rules[i] >> set & 1)
				risk.leak += chance[pg_number_of_ones[set]].leak;
			else
				risk.loss += chance[pg_number_of_ones[set]].loss;
		}
		if (risk.loss <= max_loss && (least < 0 || risk.leak < least))
			least = risk.leak;
	}
	return least;
}

static bool
plan_is_right(int stores)
{
	SkvRisk each = {0.001 + unit_below(400) / 1000.0, 0.001 + unit_below(400) / 1000.0};
	double max_loss = pow(each.loss, unit_below(1000 * stores + 500) / 1000.0) * 0.999;
	SkvRisk alike[SKV_PLAN_MAX_STORES];
	SkvRisk claimed;
	SkvRisk real;
	char *formula = skv_plan(stores, each, max_loss, &claimed);

	if (formula == NULL)
		return pow(each.loss, stores) > max_loss;
	for (int i = 0; i < stores; i++)
		alike[i] = each;
	real = skv_risk_of(skv_formula_parse(formula), alike);
	return is_near(real.leak, claimed.leak) && is_near(real.loss, claimed.loss) &&
		   real.loss <= max_loss &&
		   (stores != STORES || is_near(real.leak, least_leak(each, max_loss)));
}

int
main(void)
{
	bool shared = true;
	bool weighed = true;

	for (int round = 0; round < 200; round++)
	{
		SkvFormula *formula = skv_formula_parse(random_formula(3));

		shared &= shares_rejoin(formula);
		weighed &= risk_is_exact(formula);
		MemoryContextReset(TopMemoryContext);
	}
	unit_ok(shared, "the stores that satisfy a formula give the key, and others do not");
	unit_ok(weighed, "risk is the sum over every fate of the stores");

	for (int stores = 1; stores <= SKV_PLAN_MAX_STORES; stores++)
	{
		bool planned = true;

		for (int round = 0; round < 60; round++)
			planned &= plan_is_right(stores);
		unit_ok(planned, "plans over %d stores parse and have the risk that they claim%s", stores,
				stores == STORES ? ", and no rule is better" : "");
	}
	return unit_done();
}
