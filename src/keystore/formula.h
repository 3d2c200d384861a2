/*
 * formula.h
 *		Formulas over stores: all(a, b), any(a, b) and 2of(a, b, c), nested.
 */
#ifndef SKV_KEYSTORE_FORMULA_H
#define SKV_KEYSTORE_FORMULA_H

#define SKV_FORMULA_MAX_LENGTH 6143
#define SKV_FORMULA_MAX_LEAVES 64
#define SKV_FORMULA_MAX_DEPTH 16

/* A set of a formula's leaves, which are numbered from the left. */
typedef uint64 SkvLeaves;

#define SKV_LEAF(number) (UINT64CONST(1) << (number))

/* A leaf if it has no operands; else it holds when `needed` of them do. */
typedef struct SkvTerm
{
	int leaf;
	int needed;
	int count;
	struct SkvTerm *operands[FLEXIBLE_ARRAY_MEMBER];
} SkvTerm;

typedef struct SkvFormula
{
	SkvTerm *root;
	int leaf_count;
	const char *leaves[SKV_FORMULA_MAX_LEAVES]; /* without quotes; a name may come twice */
} SkvFormula;

/* The formula; or NULL, and a sentence that says what is wrong with the text. */
extern SkvFormula *skv_formula_try_parse(const char *text, const char **problem);

/* The formula, or an error. */
extern SkvFormula *skv_formula_parse(const char *text);

/* Text that parses to the same formula, unless it is longer than the limit. */
extern char *skv_formula_print(const SkvFormula *formula);

/* Whether these leaves are enough for the term. */
extern bool skv_term_holds(const SkvTerm *term, SkvLeaves leaves);

#endif
