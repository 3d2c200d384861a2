/*
 * plan.h
 *		Finds the formula that leaks least among those that lose the key rarely enough.
 */
#ifndef SKV_KEYSTORE_PLAN_H
#define SKV_KEYSTORE_PLAN_H

#include "keystore/risk.h"

#define SKV_PLAN_MAX_STORES 8

/* A formula over stores named a, b, c ..., each with the same risk, and its own risk; or NULL. */
extern char *skv_plan(int stores, SkvRisk each, double max_loss, SkvRisk *risk);

#endif
