/*
 * primary_key.h
 *		Naming one row by its primary key, given as a function's variadic arguments.
 */
#ifndef SKV_SQL_PRIMARY_KEY_H
#define SKV_SQL_PRIMARY_KEY_H

#include "utils/relcache.h"

typedef struct SkvKeyArguments
{
	int count;
	Datum *values;
	Oid *types;
	bool *nulls;
} SkvKeyArguments;

/* The clause " WHERE ..." with the key as its parameters; `hint` is for a table that has none. */
extern char *skv_primary_key_condition(Relation table, SkvKeyArguments *key, const char *hint);

#endif
