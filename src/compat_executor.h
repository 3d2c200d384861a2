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

/* ExecutorRun's last parameter, which newer servers lack; its value; and passing one on. */
#if PG_VERSION_NUM >= 180000
#define SKV_ONCE_PARAMETER
#define SKV_ONCE false
#define SKV_ONCE_ARGUMENT(value)
#else
#define SKV_ONCE_PARAMETER , bool once
#define SKV_ONCE once
#define SKV_ONCE_ARGUMENT(value) , (value)
#endif

#endif
