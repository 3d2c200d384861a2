/*
 * hooks.h
 *		The one door to the server: no other folder sets a hook or registers a callback.
 *
 * Each file here shows what runs for one kind of event, and in which order.  Each function sets
 * its hooks once, while the library is preloaded.
 */
#ifndef SKV_HOOKS_HOOKS_H
#define SKV_HOOKS_HOOKS_H

/* The executor and utility commands. */
extern void skv_hook_statements(void);

/* The planner, its paths and its statistics. */
extern void skv_hook_planner(void);

/* Objects that are made, altered or dropped, and invalidations. */
extern void skv_hook_catalog(void);

/* The ends of transactions, subtransactions and resource owners. */
extern void skv_hook_transactions(void);

/* Calls of functions. */
extern void skv_hook_functions(void);

/* Shared memory and the log. */
extern void skv_hook_server(void);

#endif
