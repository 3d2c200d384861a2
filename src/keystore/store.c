/*
 * store.c
 *		The names of the stores, what a formula over them can bear, and the simplest: "file".
 */
#include "postgres.h"

#include "keystore/child.h"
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
		{"pkcs11:", &skv_pkcs11_store},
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
					 errhint("The stores are file, file:DIR, passphrase, tpm:TCTI, pkcs11:URI, "
							 "command:NAME, and the names in securekv.key_stores.")));
		if (store->check != NULL)
			store->check(argument);
	}

	/* Expansion may have taken it past the limit on length. */
	resolved = skv_formula_print(formula);
	(void) skv_formula_parse(resolved);
	return resolved;
}

/* Resolving takes no lock or other resource, so its refusals need no rollback. */
char *
skv_store_resolve_default(const char **formula)
{
	MemoryContext caller = CurrentMemoryContext;
	ErrorData *volatile error = NULL;

	PG_TRY();
	{
		*formula = skv_store_resolve(skv_default_key_store);
	}
	PG_CATCH();
	{
		if (geterrcode() != ERRCODE_INVALID_PARAMETER_VALUE)
			PG_RE_THROW();
		MemoryContextSwitchTo(caller);
		error = CopyErrorData();
		FlushErrorState();
	}
	PG_END_TRY();

	if (error != NULL)
		return psprintf("securekv.default_key_store is refused: %s. %s", error->message,
						error->detail ? error->detail
						: error->hint ? error->hint
									  : "");
	if (skv_store_wants_passphrase(*formula))
		return pstrdup("securekv.default_key_store cannot name the store \"passphrase\".");
	return NULL;
}

SkvLeaves
skv_store_leaves(const SkvFormula *formula, const SkvStore *store)
{
	SkvLeaves leaves = 0;
	const char *argument;

	for (int i = 0; i < formula->leaf_count; i++)
	{
		if (skv_store_find(formula->leaves[i], &argument) == store)
			leaves |= SKV_LEAF(i);
	}
	return leaves;
}

bool
skv_store_wants_passphrase(const char *text)
{
	return skv_store_leaves(skv_formula_parse(text), &skv_passphrase_store) != 0;
}

bool
skv_store_outlasts_directory(const SkvFormula *formula)
{
	SkvLeaves leaves = 0;
	const char *argument;

	for (int i = 0; i < formula->leaf_count; i++)
	{
		const SkvStore *store = skv_store_find(formula->leaves[i], &argument);

		if (store != NULL && store->prepare == NULL)
			leaves |= SKV_LEAF(i);
	}
	return skv_term_holds(formula->root, leaves);
}

bool
skv_store_is_redundant(const SkvFormula *formula)
{
	for (int lost = 0; lost < formula->leaf_count; lost++)
	{
		SkvLeaves left = 0;

		for (int i = 0; i < formula->leaf_count; i++)
			left |= strcmp(formula->leaves[i], formula->leaves[lost]) != 0 ? SKV_LEAF(i) : 0;
		if (!skv_term_holds(formula->root, left))
			return false;
	}
	return skv_store_outlasts_directory(formula);
}

static int
answer_if_beside_data(const void *directory)
{
	return skv_disk_is_beside_data(directory) ? SKV_ANSWER_DONE : SKV_ANSWER_ABSENT;
}

bool
skv_store_is_beside_data(const SkvFormula *formula)
{
	SkvLeaves beside =
		skv_disk_is_beside_data(skv_key_directory) ? skv_store_leaves(formula, &skv_file_store) : 0;
	const char *directory;
	const char *failure;

	for (int i = 0; i < formula->leaf_count; i++)
	{
		if (skv_store_find(formula->leaves[i], &directory) == &skv_directory_store &&
			skv_child_ask(answer_if_beside_data, directory, NULL, &failure) == SKV_ANSWER_DONE)
			beside |= SKV_LEAF(i);
	}
	return skv_term_holds(formula->root, beside);
}
