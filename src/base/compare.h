/*
 * compare.h
 *		Comparisons for qsort() and bsearch().
 */
#ifndef SKV_BASE_COMPARE_H
#define SKV_BASE_COMPARE_H

static inline int
skv_compare_uint64(const void *a, const void *b)
{
	uint64 left = *(const uint64 *) a;
	uint64 right = *(const uint64 *) b;

	return (left > right) - (left < right);
}

#endif
