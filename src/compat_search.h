/*
 * compat_search.h
 *		What differs between the versions of PostgreSQL in the description of an index method.
 */
#ifndef SKV_COMPAT_SEARCH_H
#define SKV_COMPAT_SEARCH_H

/* Tells newer servers that a method's operators mean what a stock method's do. */
#if PG_VERSION_NUM >= 180000
#define skv_compare_as_stock(routine, stock)                                                       \
	((routine)->amcanhash = (stock)->amcanhash,                                                    \
	 (routine)->amconsistentequality = (stock)->amconsistentequality,                              \
	 (routine)->amtranslatestrategy = (stock)->amtranslatestrategy,                                \
	 (routine)->amtranslatecmptype = (stock)->amtranslatecmptype)
#else
#define skv_compare_as_stock(routine, stock) ((void) 0)
#endif

#endif
