/*
 * store.c
 *		The names of the stores, and the simplest of them: "file".
 */
#include "postgres.h"

#include "keystore/formula.h"
#include "keystore/settings.h"
#include "keystore/store.h"

static void
file_prepare(SkvShelf *shelf, const SkvKey *share)
{
	memcpy(shelf->note, share->bytes, SKV_KEY_SIZE);
}

static bool
file_get(SkvShelf *shelf, SkvKey *share)
{
	memcpy(share->bytes, shelf->note, SKV_KEY_SIZE);
	return true;
}

const SkvStore skv_file_store = {.prepare = file_prepare, .get = file_get};

const SkvStore *
skv_store_find(const char *leaf, const char **argument)
{
	/* A name that ends in a colon takes an argument. */
	static const struct
	{
		const char *name;
		const SkvStore *store;
	} kinds[] = {
		{"file", &skv_file_store},
		{"file:", &skv_directory_store},
		{"passphrase", &skv_passphrase_store},
		{"tpm:", &skv_tpm_store},
		{"command:", &skv_command_store},
	};

	for (size_t i = 0; i < lengthof(kinds); i++)
	{
		size_t len = strlen(kinds[i].name);

		if (pg_strncasecmp(leaf, kinds[i].name, len) == 0 &&
			(leaf[len] != '\0') == (kinds[i].name[len - 1] == ':'))
		{
			*argument = leaf + len;
			return kinds[i].store;
		}
	}
	return NULL;
}

char *
skv_store_resolve(const char *text)
{
	SkvFormula *formula = skv_formula_parse(text);
	char *resolved;

	for (int i = 0; i < formula->leaf_count; i++)
	{
		const char *argument;
		const char *alias = skv_setting_lookup(skv_key_stores, formula->leaves[i]);
		const SkvStore *store;

		if (alias != NULL && skv_store_find(formula->leaves[i], &argument) == NULL)
			formula->leaves[i] = alias;
		store = skv_store_find(formula->leaves[i], &argument);
		if (store == NULL)
			ereport(ERROR,
					(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
					 errmsg("store %d of the formula is not a key store", i + 1),
					 errhint("The stores are file, file:DIR, passphrase, tpm:TCTI, command:NAME, "
							 "and the names in securekv.key_stores.")));
		if (store->check != NULL)
			store->check(argument);
	}

	/* Expansion may have taken it past the limit on length. */
	resolved = skv_formula_print(formula);
	(void) skv_formula_parse(resolved);
	return resolved;
}

bool
skv_store_wants_passphrase(const char *text)
{
	SkvFormula *formula = skv_formula_parse(text);
	const char *argument;

	for (int i = 0; i < formula->leaf_count; i++)
	{
		if (skv_store_find(formula->leaves[i], &argument) == &skv_passphrase_store)
			return true;
	}
	return false;
}
