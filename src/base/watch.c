/*
 * watch.c
 *		Whether the floors need to hear how this session's transactions end.
 */
#include "postgres.h"

#include "base/watch.h"

bool skv_transactions_watched = false;
