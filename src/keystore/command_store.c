/*
 * command_store.c
 *		The store command:NAME, which runs an administrator's program.
 *
 *		PROGRAM put SHARE		reads 64 hexadecimal digits and a newline
 *		PROGRAM get SHARE		writes them
 *		PROGRAM delete SHARE	succeeds also if there is no such share, and may then write "absent"
 *		PROGRAM list PREFIX		writes the names that begin so, a line each; optional
 *
 * Only securekv.key_commands says which program a NAME stands for.
 */
#include "postgres.h"

#include <unistd.h>

#include "utils/builtins.h"

#include "crypto/secret.h"
#include "keystore/child.h"
#include "keystore/settings.h"

#define HEX_SIZE ((size_t) 2 * SKV_KEY_SIZE)

/* The status that shells, too, give to a program that cannot be run. */
#define CANNOT_RUN 127

static int
execute(const void *arguments)
{
	char *const *argv = arguments;

	execv(argv[0], argv);
	return CANNOT_RUN;
}

static const char *
find_program(const char *name)
{
	const char *program = skv_setting_lookup(skv_key_commands, name);

	return program != NULL && is_absolute_path(program) ? program : NULL;
}

static bool
run(SkvShelf *shelf, const char *verb, SkvChild *child)
{
	const char *argv[] = {find_program(shelf->argument), verb, shelf->name, NULL};

	if (argv[0] == NULL)
	{
		shelf->failure = "securekv.key_commands gives no absolute path for it";
		return false;
	}
	child->main = execute;
	child->argument = argv;
	shelf->failure = skv_child_run(child);
	child->argument = NULL;

	if (shelf->failure == NULL && child->status == CANNOT_RUN)
		shelf->failure = psprintf("could not run \"%s\"", argv[0]);
	else if (shelf->failure == NULL && child->status != 0)
		shelf->failure = psprintf("\"%s %s\" exited with status %d", argv[0], verb, child->status);
	return shelf->failure == NULL;
}

static void
command_check(const char *name)
{
	if (find_program(name) == NULL)
		ereport(
			ERROR,
			(errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			 errmsg("key command \"%s\" is not configured", name),
			 errhint(
				 "Add \"NAME = /absolute/path\" to securekv.key_commands in postgresql.conf, and reload.")));
}

static bool
command_get(SkvShelf *shelf, SkvKey *share)
{
	SkvChild child = {0};
	size_t rest;

	if (!run(shelf, "get", &child))
		return false;

	rest = child.output_len - HEX_SIZE;
	if (strspn(child.output, "0123456789abcdefABCDEF") != HEX_SIZE || rest > 2 ||
		memcmp(child.output + HEX_SIZE, &"\r\n"[2 - rest], rest) != 0)
	{
		shelf->failure = "its answer is not 64 hexadecimal digits";
		return false;
	}
	hex_decode(child.output, HEX_SIZE, (char *) share->bytes);
	return true;
}

static bool
command_put(SkvShelf *shelf, const SkvKey *share)
{
	char *line = skv_secret_alloc(CurrentMemoryContext, HEX_SIZE + 1);
	SkvChild child = {.input = skv_bytes(line, HEX_SIZE + 1)};

	hex_encode((const char *) share->bytes, SKV_KEY_SIZE, line);
	line[HEX_SIZE] = '\n';
	return run(shelf, "put", &child);
}

static SkvAnswer
command_remove(SkvShelf *shelf)
{
	SkvChild child = {0};

	if (!run(shelf, "delete", &child))
		return SKV_ANSWER_FAILED;
	child.output[strcspn(child.output, "\r\n")] = '\0';
	return strcmp(child.output, "absent") == 0 ? SKV_ANSWER_ABSENT : SKV_ANSWER_DONE;
}

static List *
command_list(SkvShelf *shelf)
{
	SkvChild child = {0};
	List *shares = NIL;
	char *rest;

	if (!skv_key_commands_list)
		return NIL;
	if (!run(shelf, "list", &child))
	{
		ereport(WARNING,
				(errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
				 errmsg("could not list the shares of key command \"%s\": %s", shelf->argument,
						shelf->failure),
				 errhint("A share that another server has left there would go unnoticed.")));
		return NIL;
	}
	for (char *name = strtok_r(child.output, "\r\n", &rest); name != NULL;
		 name = strtok_r(NULL, "\r\n", &rest))
	{
		SkvListedShare *share = palloc0(sizeof(SkvListedShare));

		share->name = name;
		if (strncmp(name, shelf->name, strlen(shelf->name)) == 0)
			shares = lappend(shares, share);
	}
	return shares;
}

const SkvStore skv_command_store = {.check = command_check,
									.get = command_get,
									.put = command_put,
									.remove = command_remove,
									.list = command_list};
