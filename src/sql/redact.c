/*
 * redact.c
 *		Keeps passphrases out of the server log.
 *
 * The server logs a statement before any of our code sees it, and when it fails
 * to parse.  So the hook on log messages goes by the text.  In whatever names a
 * function that takes a passphrase, it masks that function's arguments and all
 * that is in quotes or comments.  A name counts even if it is misspelt, since the
 * passphrase after it is likely to be right.
 *
 * No one may hide a statement that way.  So nothing is masked for a role that
 * can call no such function, and a name in a comment masks that comment at most.
 */
#include "postgres.h"

#include "access/xact.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "parser/parser.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"

#include "crypto/clean_heap.h"
#include "keystore/event.h"
#include "sql/key_callers.h"
#include "sql/redact.h"

#define MASK "***"
#define MAX_SLIPS 2

/* When the last statement that handled a passphrase began. */
static TimestampTz sensitive_statement;

/* Whether the text begins with the name, but for so many wrong, missing or extra characters. */
static bool
starts_like(const char *text, const char *name, int slips)
{
	while (*name != '\0' && (char) pg_ascii_tolower(*text) == *name)
	{
		text++;
		name++;
	}
	if (*name == '\0')
		return true;
	if (slips == 0)
		return false;
	return starts_like(text, name + 1, slips - 1) ||
		   (*text != '\0' &&
			(starts_like(text + 1, name + 1, slips - 1) || starts_like(text + 1, name, slips - 1)));
}

static bool
starts_with_sensitive_name(const char *text)
{
	if (!starts_like(text, SKV_NAME_PREFIX, MAX_SLIPS))
		return false;
	for (const char *const *name = skv_passphrase_functions; *name != NULL; name++)
	{
		if (starts_like(text, *name, MAX_SLIPS))
			return true;
	}
	return false;
}

/* The first such name from here on, or a PIN in a PKCS#11 URI, which counts as one; or NULL. */
static const char *
find_sensitive_name(const char *text)
{
	/* A name may have lost its first letter. */
	for (; text != NULL && (text = strpbrk(text, "sSeE:?;&")) != NULL; text++)
	{
		if (strchr(":?;&", *text) ? starts_like(text + 1, "pin-value=", 0)
								  : starts_with_sensitive_name(text))
			return text;
	}
	return NULL;
}

static bool
is_word_character(char c)
{
	return isalnum((unsigned char) c) || c == '_' || IS_HIGHBIT_SET(c);
}

/* These skip to the end of the text if what they skip is not closed. */
static const char *
skip_quoted(const char *text, bool backslashes)
{
	char quote = *text++;

	for (; *text != '\0'; text++)
	{
		if ((*text == quote && text[1] == quote) ||
			(backslashes && *text == '\\' && text[1] != '\0'))
			text++;
		else if (*text == quote)
			return text + 1;
	}
	return text;
}

static const char *
skip_comment(const char *text)
{
	int depth = 0;

	do
	{
		int step = (strncmp(text, "/*", 2) == 0) - (strncmp(text, "*/", 2) == 0);

		depth += step;
		text += step != 0 ? 2 : 1;
	} while (depth > 0 && *text != '\0');
	return text;
}

static const char *
skip_dollar_quoted(const char *text)
{
	const char *end = text + 1;
	size_t len;

	while (is_word_character(*end))
		end++;
	if (*end != '$')
		return text;
	len = ++end - text;
	while (*end != '\0' && strncmp(end, text, len) != 0)
		end++;
	return *end != '\0' ? end + len : end;
}

/* The end of the constant, quoted name or comment that starts here; else `text` itself. */
static const char *
skip_opaque(const char *text)
{
	if ((*text == 'e' || *text == 'E') && text[1] == '\'')
		return skip_quoted(text + 1, true);
	if (*text == '\'' || *text == '"')
		return skip_quoted(text, *text == '\'' && !standard_conforming_strings);
	if (strncmp(text, "--", 2) == 0)
		return text + strcspn(text, "\r\n");
	if (strncmp(text, "/*", 2) == 0)
		return skip_comment(text);
	return *text == '$' ? skip_dollar_quoted(text) : text;
}

static const char *
skip_token(const char *text)
{
	const char *end = skip_opaque(text);

	if (end != text)
		return end;
	if (!is_word_character(*text))
		return text + 1;
	while (is_word_character(*end) || *end == '$')
		end++;
	return end;
}

static bool
is_comment(const char *token)
{
	return strncmp(token, "--", 2) == 0 || strncmp(token, "/*", 2) == 0;
}

/* Whether a name stands outside comments.  One in quotes may be in code that will run. */
static bool
has_call(const char *text)
{
	const char *name = find_sensitive_name(text);

	while (name != NULL)
	{
		const char *end = skip_token(text);

		if (name < end && !is_comment(text))
			return true;
		if (name < end)
			name = find_sensitive_name(end);
		text = end;
	}
	return false;
}

/* Masks each comment that has a name and then a constant: a call that was commented out. */
static char *
mask_comments(const char *text)
{
	const char *name = find_sensitive_name(text);
	StringInfoData out;

	initStringInfo(&out);
	for (const char *end; *text != '\0'; text = end)
	{
		end = skip_token(text);
		if (name != NULL && name < end && is_comment(text) && name + strcspn(name, "'\"$") < end)
			appendStringInfoString(&out, MASK);
		else
			appendBinaryStringInfo(&out, text, (int) (end - text));
		if (name != NULL && name < end)
			name = find_sensitive_name(end);
	}
	return out.data;
}

/* Arguments go whole, since a passphrase with a stray quote in it is no constant. */
static const char *
skip_arguments(const char *text)
{
	int depth = 0;

	do
	{
		depth += (*text == '(') - (*text == ')');
		text = skip_token(text);
	} while (depth > 0 && *text != '\0');
	return text;
}

static char *
mask(const char *text)
{
	StringInfoData out;
	bool called = false;

	initStringInfo(&out);
	while (*text != '\0')
	{
		const char *end = skip_token(text);

		if (called && *text == '(')
		{
			end = skip_arguments(text);
			appendStringInfoString(&out, "(" MASK ")");
		}
		else if (skip_opaque(text) != text)
			appendStringInfoString(&out, MASK);
		else
			appendBinaryStringInfo(&out, text, (int) (end - text));

		if (!isspace((unsigned char) *text))
			called = starts_with_sensitive_name(text + (*text == '"'));
		text = end;
	}
	return out.data;
}

/* Whether an error's message may quote a part of the statement. */
static bool
quotes_statement(const ErrorData *report)
{
	return report->sqlerrcode == ERRCODE_SYNTAX_ERROR ||
		   report->sqlerrcode == ERRCODE_UNDEFINED_COLUMN ||
		   (ERRCODE_TO_CATEGORY(report->sqlerrcode) == ERRCODE_DATA_EXCEPTION &&
			(report->cursorpos > 0 || report->internalpos > 0));
}

/* A function of ours that does not exist may have been meant to take a passphrase. */
static bool
is_of_unknown_function(const ErrorData *report)
{
	return report->sqlerrcode == ERRCODE_UNDEFINED_FUNCTION && report->message != NULL &&
		   strstr(report->message, SKV_NAME_PREFIX) != NULL;
}

/* A message that echoes a statement is known by asking that the statement not be added again. */
static bool
any_text(const ErrorData *report, bool (*test)(const char *text))
{
	return test(debug_query_string) || test(report->context) || test(report->internalquery) ||
		   (report->hide_stmt && (test(report->message) || test(report->detail)));
}

static bool
has_name(const char *text)
{
	return find_sensitive_name(text) != NULL;
}

/* Whose statement it is, and so what its role may call, is not known. */
static char *
mask_of_another(char *text)
{
	if (!has_name(text))
		return text;
	return has_call(text) ? mask(text) : mask_comments(text);
}

/* Masks the statement where the message echoes it, or where the server would add it. */
static void
mask_statement(ErrorData *report, char *(*edit)(const char *text))
{
	const char *detail = report->detail_log ? report->detail_log : report->detail;
	char *masked;

	if (report->hide_stmt)
	{
		report->message = edit(report->message);
		report->detail = report->detail ? edit(report->detail) : NULL;
		return;
	}
	if (debug_query_string == NULL ||
		strcmp(masked = edit(debug_query_string), debug_query_string) == 0)
		return;
	if (report->elevel >= Max(ERROR, log_min_error_statement))
		report->detail_log =
			psprintf("%s%sStatement: %s", detail ? detail : "", detail ? "\n" : "", masked);
	report->hide_stmt = true;
}

void
skv_redact(ErrorData *report)
{
	bool handled_one =
		sensitive_statement != 0 && sensitive_statement == GetCurrentStatementStartTimestamp();

	if (skv_is_key_event(report))
		return;

	/* These tell of other sessions' statements: after a deadlock, and after a crash. */
	report->detail_log = mask_of_another(report->detail_log);
	if (!IsUnderPostmaster)
		report->detail = mask_of_another(report->detail);

	if (!handled_one && !((any_text(report, has_name) || is_of_unknown_function(report)) &&
						  skv_may_give_passphrase(report)))
		return;
	if (!handled_one && !any_text(report, has_call) && !is_of_unknown_function(report))
	{
		mask_statement(report, mask_comments);
		return;
	}

	if (!report->hide_stmt && quotes_statement(report))
		report->message = pstrdup("invalid statement, not quoted because it may hold a passphrase");
	mask_statement(report, mask);
	report->internalquery = NULL;
	report->hide_ctx = true;
}

/* The server frees its copies of the passphrase unwiped, and writes freed memory when it spills. */
void
skv_redact_this_statement(void)
{
	if (sensitive_statement == 0)
		skv_begin_clean_heap();
	sensitive_statement = GetCurrentStatementStartTimestamp();
}
