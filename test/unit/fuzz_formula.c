/*
 * fuzz_formula.c
 *		Any text is either refused as a formula, or prints as one that shares a key rightly.
 *
 * Links: src/crypto src/keystore/formula.c src/keystore/sharing.c
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "keystore/sharing.h"
#include "unit.h"

extern int LLVMFuzzerTestOneInput(const uint8 *data, size_t size);

static void
try_formula(const SkvFormula *formula)
{
	const SkvKey key = {{1, 2, 3}};
	char *printed = skv_formula_print(formula);
	SkvKey shares[SKV_FORMULA_MAX_LEAVES];
	SkvKey joined;

	if (strlen(printed) <= SKV_FORMULA_MAX_LENGTH)
		unit_require(strcmp(skv_formula_print(skv_formula_parse(printed)), printed) == 0);
	unit_require(!skv_term_holds(formula->root, 0));
	skv_sharing_split(formula->root, &key, shares);
	skv_sharing_join(formula->root, shares, ~(SkvLeaves) 0, &joined);
	unit_require(memcmp(&joined, &key, sizeof(key)) == 0);
}

int
LLVMFuzzerTestOneInput(const uint8 *data, size_t size)
{
	const char *problem;
	SkvFormula *formula = skv_formula_try_parse(pnstrdup((const char *) data, size), &problem);

	unit_require((formula == NULL) == (problem != NULL));
	if (formula != NULL)
		try_formula(formula);
	MemoryContextReset(TopMemoryContext);
	return 0;
}
