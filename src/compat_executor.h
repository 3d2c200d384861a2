/*
 * compat_executor.h
 *		What differs between the versions of PostgreSQL in the executor and in EXPLAIN.
 */
#ifndef SKV_COMPAT_EXECUTOR_H
#define SKV_COMPAT_EXECUTOR_H

#include "commands/explain.h"
#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"
#endif

#endif
