/*
 * sharing.c
 *		Splits a key along a formula.
 *
 * "any" hands each operand the same secret, "all" splits it by XOR, and a
 * threshold between them by Shamir's scheme.  Shares of two splittings are
 * independent, so what is left of an old one never combines with a newer one.
 */
#include "postgres.h"

#include "crypto/random.h"
#include "crypto/secret.h"
#include "crypto/shamir.h"
#include "keystore/sharing.h"

static void
xor_into(SkvKey *sum, const SkvKey *part)
{
	for (int i = 0; i < SKV_KEY_SIZE; i++)
		sum->bytes[i] ^= part->bytes[i];
}

void
skv_sharing_split(const SkvTerm *term, const SkvKey *key, SkvKey *shares)
{
	SkvKey *parts;

	if (term->count == 0)
	{
		shares[term->leaf] = *key;
		return;
	}

	parts = skv_secret_alloc(CurrentMemoryContext, term->count * sizeof(SkvKey));
	if (term->needed == term->count)
	{
		parts[0] = *key;
		for (int i = 1; i < term->count; i++)
		{
			skv_random_key(&parts[i]);
			xor_into(&parts[0], &parts[i]);
		}
	}
	else
	{
		/* A polynomial of degree 0 gives everyone the secret itself, as "any" should. */
		skv_shamir_split(key, term->needed, term->count, parts);
	}

	for (int i = 0; i < term->count; i++)
		skv_sharing_split(term->operands[i], &parts[i], shares);
}

void
skv_sharing_join(const SkvTerm *term, const SkvKey *shares, SkvLeaves present, SkvKey *key)
{
	uint8 points[SKV_FORMULA_MAX_LEAVES];
	SkvKey *parts;
	int found = 0;

	Assert(skv_term_holds(term, present));
	if (term->count == 0)
	{
		*key = shares[term->leaf];
		return;
	}

	parts = skv_secret_alloc(CurrentMemoryContext, term->needed * sizeof(SkvKey));
	for (int i = 0; i < term->count && found < term->needed; i++)
	{
		if (!skv_term_holds(term->operands[i], present))
			continue;
		skv_sharing_join(term->operands[i], shares, present, &parts[found]);
		points[found++] = i + 1;
	}

	if (term->needed == term->count)
	{
		*key = parts[0];
		for (int i = 1; i < found; i++)
			xor_into(key, &parts[i]);
	}
	else
		skv_shamir_join(parts, points, found, key);
}
