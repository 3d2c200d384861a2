/*
 * risk.h
 *		The exact chances that a formula's key leaks, and that it is lost.
 */
#ifndef SKV_KEYSTORE_RISK_H
#define SKV_KEYSTORE_RISK_H

#include "keystore/formula.h"

/* The work doubles with each store that a formula names more than once. */
#define SKV_RISK_MAX_REPEATED 16

typedef struct SkvRisk
{
	double leak;
	double loss;
} SkvRisk;

/* Fills `names` with the formula's stores in the order of their first mention, and counts them. */
extern int skv_risk_stores(const SkvFormula *formula, const char *names[SKV_FORMULA_MAX_LEAVES]);

/* The formula's risk, given that of each store in that order.  Stores fail independently. */
extern SkvRisk skv_risk_of(const SkvFormula *formula, const SkvRisk *stores);

#endif
