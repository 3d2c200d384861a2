/*
 * shamir.c
 *		Shamir's secret sharing.
 *
 * The field is GF(2)[x] modulo x^8 + x^4 + x^3 + x + 1.  Its arithmetic uses
 * no table and no branch, so that timing says nothing about a share.
 */
#include "postgres.h"

#include "crypto/random.h"
#include "crypto/secret.h"
#include "crypto/shamir.h"

static uint8
multiply(uint8 a, uint8 b)
{
	unsigned shifted = a;
	unsigned product = 0;

	for (int bit = 0; bit < 8; bit++)
	{
		product ^= shifted & (0U - ((b >> bit) & 1U));
		shifted = (shifted << 1) ^ (0x11BU & (0U - (shifted >> 7)));
	}
	return (uint8) product;
}

/* a^254, which is the product of a^2, a^4, ... a^128. */
static uint8
inverse(uint8 a)
{
	uint8 result = 1;

	for (int i = 0; i < 7; i++)
	{
		a = multiply(a, a);
		result = multiply(result, a);
	}
	return result;
}

void
skv_shamir_split(const SkvKey *secret, int needed, int count, SkvKey *shares)
{
	SkvKey coefficient;

	Assert(needed >= 1 && needed <= count && count <= SKV_MAX_SHARES);
	memset(shares, 0, count * sizeof(SkvKey));

	/* Horner's rule at every point at once; the constant term is the secret. */
	for (int degree = needed - 1; degree >= 0; degree--)
	{
		if (degree > 0)
			skv_random_key(&coefficient);
		else
			coefficient = *secret;
		for (int i = 0; i < count; i++)
		{
			for (int b = 0; b < SKV_KEY_SIZE; b++)
				shares[i].bytes[b] = multiply(shares[i].bytes[b], i + 1) ^ coefficient.bytes[b];
		}
	}
	skv_wipe(&coefficient, sizeof(coefficient));
}

void
skv_shamir_join(const SkvKey *shares, const uint8 *points, int needed, SkvKey *secret)
{
	memset(secret, 0, sizeof(*secret));
	for (int i = 0; i < needed; i++)
	{
		uint8 weight = 1; /* Lagrange's basis polynomial for this point, at 0 */

		for (int j = 0; j < needed; j++)
		{
			if (j != i)
				weight = multiply(weight, multiply(points[j], inverse(points[i] ^ points[j])));
		}
		for (int b = 0; b < SKV_KEY_SIZE; b++)
			secret->bytes[b] ^= multiply(shares[i].bytes[b], weight);
	}
}
