/*
 * base.h
 *		Bytes, growing lists, and a memory of what has been seen.
 *
 * The program is short-lived, so what it keeps it never frees.
 */
#ifndef FORENSIC_BASE_H
#define FORENSIC_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct Bytes
{
	const uint8_t *data;
	size_t len;
} Bytes;

typedef struct List
{
	void **items;
	size_t count;
} List;

/* Reads bytes in order.  After one read past the end it is `short`, and gives zeros. */
typedef struct Reader
{
	Bytes left;
	bool is_short;
} Reader;

/* Prints a message, and ends the program. */
extern _Noreturn void fail(const char *what, const char *subject);

/* Zeroed memory. */
extern void *allocate(size_t size);

extern void *duplicate(const void *data, size_t len);

extern void list_add(List *list, void *item);

/* True only the first time that it is given these bytes with this tag. */
extern bool is_new(uint64_t tag, Bytes bytes);

/* An unsigned integer of 1, 2, 4 or 8 bytes, in this machine's order. */
extern uint64_t integer_at(const uint8_t *at, size_t size);

/* The next `len` bytes, or as many as there are. */
extern Bytes take(Reader *reader, size_t len);

extern uint64_t take_integer(Reader *reader, size_t size);

extern bool is_zero(Bytes bytes);

#endif
