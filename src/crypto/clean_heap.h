/*
 * clean_heap.h
 *		Having the server allocate memory that holds nothing of its earlier uses (T7).
 */
#ifndef SKV_CRYPTO_CLEAN_HEAP_H
#define SKV_CRYPTO_CLEAN_HEAP_H

/* Between these, which nest, the C library clears the blocks that it hands out, if it can. */
extern void skv_begin_clean_heap(void);
extern void skv_end_clean_heap(void);

/* Makes what TopTransactionContext hands out clean, until the transaction ends. */
extern void skv_clean_this_transaction(void);

/* Whether that has been done. */
extern bool skv_transaction_is_clean(void);

/* Just before a commit: makes the first 8 kB clean that it hands out next, here or in the next. */
extern void skv_clean_next_transaction(void);

#endif
