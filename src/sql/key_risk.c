/*
 * key_risk.c
 *		The SQL functions that weigh and choose formulas.  They touch no key.
 */
#include "postgres.h"

#include <math.h>

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "keystore/plan.h"

PG_FUNCTION_INFO_V1(securekv_key_risk);
PG_FUNCTION_INFO_V1(securekv_key_risk_by_store);
PG_FUNCTION_INFO_V1(securekv_key_plan);

static double
chance(Datum datum)
{
	double value = DatumGetFloat8(datum);

	if (isnan(value) || value < 0 || value > 1)
		ereport(ERROR, (errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
						errmsg("%g is not a probability", value),
						errhint("Give a number from 0 to 1, such as 0.05 for 5%%.")));
	return value;
}

/* A row of the formula, if there is one, and the risk. */
static Datum
result_row(FunctionCallInfo fcinfo, const char *formula, SkvRisk risk)
{
	Datum values[] = {CStringGetTextDatum(formula ? formula : ""), Float8GetDatum(risk.leak),
					  Float8GetDatum(risk.loss)};
	bool nulls[lengthof(values)] = {false};
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	return HeapTupleGetDatum(
		heap_form_tuple(BlessTupleDesc(columns), formula ? values : values + 1, nulls));
}

Datum
securekv_key_risk(PG_FUNCTION_ARGS)
{
	SkvFormula *formula = skv_formula_parse(text_to_cstring(PG_GETARG_TEXT_PP(0)));
	SkvRisk stores[SKV_FORMULA_MAX_LEAVES];

	for (size_t i = 0; i < lengthof(stores); i++)
		stores[i] = (SkvRisk){chance(PG_GETARG_DATUM(1)), chance(PG_GETARG_DATUM(2))};
	return result_row(fcinfo, NULL, skv_risk_of(formula, stores));
}

static Datum *
chances(ArrayType *array, int wanted)
{
	Datum *values;
	int count;

	deconstruct_array(array, FLOAT8OID, sizeof(float8), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE, &values,
					  NULL, &count);
	if (count != wanted)
		ereport(
			ERROR,
			(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			 errmsg("%d probabilities were given for %d stores", count, wanted),
			 errhint(
				 "Give one for each store, in the order of \"stores\" or else of first mention.")));
	return values;
}

static int
position_of(const char *name, const Datum *listed, int count)
{
	for (int i = 0; i < count; i++)
	{
		if (strcmp(TextDatumGetCString(listed[i]), name) == 0)
			return i;
	}
	ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					errmsg("store \"%s\" has no probabilities", name),
					errhint("List every store of the formula in \"stores\".")));
	pg_unreachable();
}

Datum
securekv_key_risk_by_store(PG_FUNCTION_ARGS)
{
	SkvFormula *formula = skv_formula_parse(text_to_cstring(PG_GETARG_TEXT_PP(0)));
	const char *names[SKV_FORMULA_MAX_LEAVES];
	SkvRisk stores[SKV_FORMULA_MAX_LEAVES];
	int count = skv_risk_stores(formula, names);
	Datum *listed;
	int listed_count;
	const Datum *leaks;
	const Datum *losses;

	deconstruct_array(PG_GETARG_ARRAYTYPE_P(3), TEXTOID, -1, false, TYPALIGN_INT, &listed, NULL,
					  &listed_count);
	leaks = chances(PG_GETARG_ARRAYTYPE_P(1), listed_count > 0 ? listed_count : count);
	losses = chances(PG_GETARG_ARRAYTYPE_P(2), listed_count > 0 ? listed_count : count);
	for (int i = 0; i < count; i++)
	{
		int at = listed_count > 0 ? position_of(names[i], listed, listed_count) : i;

		stores[i] = (SkvRisk){chance(leaks[at]), chance(losses[at])};
	}
	return result_row(fcinfo, NULL, skv_risk_of(formula, stores));
}

Datum
securekv_key_plan(PG_FUNCTION_ARGS)
{
	int stores = PG_GETARG_INT32(0);
	SkvRisk each = {chance(PG_GETARG_DATUM(1)), chance(PG_GETARG_DATUM(2))};
	double max_loss = chance(PG_GETARG_DATUM(3));
	SkvRisk risk;
	char *formula;

	if (stores < 1 || stores > SKV_PLAN_MAX_STORES)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				 errmsg("the number of stores must be between 1 and %d", SKV_PLAN_MAX_STORES)));
	formula = skv_plan(stores, each, max_loss, &risk);
	if (formula == NULL)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("no formula over %d stores keeps the chance of loss within %g",
							   stores, max_loss),
						errdetail("Even with a full copy in every store it is %g.",
								  pow(each.loss, stores)),
						errhint("Use more stores, or allow more loss.")));
	return result_row(fcinfo, formula, risk);
}
