/*
 * risk.c
 *		The exact chances that a formula's key leaks, and that it is lost.
 *
 * The key leaks if the formula holds over the stores that were broken into, and
 * is lost if it fails over those that survive.  Once the fate of each repeated
 * store is fixed, the operands of every term are independent; so we sum over
 * those fates.  The chances of yes and of no are carried side by side, since
 * subtracting from 1 would lose the small ones that matter here.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "keystore/risk.h"

typedef struct Odds
{
	double yes;
	double no;
} Odds;

typedef struct Stores
{
	int count;
	const char *names[SKV_FORMULA_MAX_LEAVES];
	int of_leaf[SKV_FORMULA_MAX_LEAVES];
	int mentions[SKV_FORMULA_MAX_LEAVES];
	Odds odds[SKV_FORMULA_MAX_LEAVES];
} Stores;

static void
find_stores(const SkvFormula *formula, Stores *stores)
{
	memset(stores, 0, sizeof(*stores));
	for (int leaf = 0; leaf < formula->leaf_count; leaf++)
	{
		int store = 0;

		while (store < stores->count && strcmp(stores->names[store], formula->leaves[leaf]) != 0)
			store++;
		if (store == stores->count)
			stores->names[stores->count++] = formula->leaves[leaf];
		stores->of_leaf[leaf] = store;
		stores->mentions[store]++;
	}
}

int
skv_risk_stores(const SkvFormula *formula, const char *names[SKV_FORMULA_MAX_LEAVES])
{
	Stores stores;

	find_stores(formula, &stores);
	memcpy(names, stores.names, sizeof(stores.names));
	return stores.count;
}

static Odds
odds_of_term(const SkvTerm *term, const Stores *stores)
{
	double exactly[SKV_FORMULA_MAX_LEAVES]; /* the chance that so many operands hold, up to now */
	Odds odds = {0, 0};

	if (term->count == 0)
		return stores->odds[stores->of_leaf[term->leaf]];

	memset(exactly, 0, sizeof(exactly));
	exactly[0] = 1;
	for (int i = 0; i < term->count; i++)
	{
		Odds operand = odds_of_term(term->operands[i], stores);

		odds.yes += exactly[term->needed - 1] * operand.yes;
		for (int k = term->needed - 1; k > 0; k--)
			exactly[k] = exactly[k] * operand.no + exactly[k - 1] * operand.yes;
		exactly[0] *= operand.no;
	}
	for (int k = 0; k < term->needed; k++)
		odds.no += exactly[k];
	return odds;
}

/* Sums over the fates of the repeated stores from `store` on. */
static Odds
odds_of_formula(const SkvTerm *root, Stores *stores, int store)
{
	Odds fate;
	Odds if_yes;
	Odds if_no;

	while (store < stores->count && stores->mentions[store] == 1)
		store++;
	if (store == stores->count)
	{
		CHECK_FOR_INTERRUPTS();
		return odds_of_term(root, stores);
	}

	fate = stores->odds[store];
	stores->odds[store] = (Odds){1, 0};
	if_yes = odds_of_formula(root, stores, store + 1);
	stores->odds[store] = (Odds){0, 1};
	if_no = odds_of_formula(root, stores, store + 1);
	stores->odds[store] = fate;
	return (Odds){fate.yes * if_yes.yes + fate.no * if_no.yes,
				  fate.yes * if_yes.no + fate.no * if_no.no};
}

SkvRisk
skv_risk_of(const SkvFormula *formula, const SkvRisk *risks)
{
	SkvRisk risk;
	Stores stores;
	int repeated = 0;

	find_stores(formula, &stores);
	for (int i = 0; i < stores.count; i++)
		repeated += stores.mentions[i] > 1;
	if (repeated > SKV_RISK_MAX_REPEATED)
		ereport(ERROR, (errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
						errmsg("formula is too complex for its risk to be computed"),
						errhint("Name at most %d stores more than once.", SKV_RISK_MAX_REPEATED)));

	for (int i = 0; i < stores.count; i++)
		stores.odds[i] = (Odds){risks[i].leak, 1 - risks[i].leak};
	risk.leak = odds_of_formula(formula->root, &stores, 0).yes;

	for (int i = 0; i < stores.count; i++)
		stores.odds[i] = (Odds){1 - risks[i].loss, risks[i].loss};
	risk.loss = odds_of_formula(formula->root, &stores, 0).no;
	return risk;
}
