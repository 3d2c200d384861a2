/*
 * scrub.h
 *		Clearing what rows and keys leave behind, before the server writes it out as padding (T7).
 */
#ifndef SKV_CRYPTO_SCRUB_H
#define SKV_CRYPTO_SCRUB_H

/* Whether this process has ever held a key.  If not, it has opened no row. */
extern bool skv_has_held_keys;

/* Whether a statement that changes the catalog is running, and may do so after any scan. */
extern bool skv_changing_catalog;

/* Clears the stack below the caller, and the vector registers. */
extern void skv_scrub_stack(void);

/* Call this before a change to the catalog, if a row or a key may have been used since the last. */
extern void skv_scrub(void);

/* A function, in a form that cannot be inlined: so its frame lies below the caller's. */
#define skv_apart(function)                                                                        \
	((__typeof__(&(function))) skv_hide_function((void (*)(void))(function)))

static inline void (*skv_hide_function(void (*function)(void)))(void)
{
	__asm__("" : "+r"(function));
	return function;
}

#endif
