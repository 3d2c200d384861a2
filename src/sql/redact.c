/*
 * redact.c
 *		Keeps passphrases out of the server log.
 *
 * The server logs a statement before any of our code sees it, and when it fails
 * to parse.  So the hook on log messages goes by the text.  In whatever names a
 * function that takes a passphrase, it masks that function's arguments and all
 * that is in quotes or comments.  The rest stays, or anyone could keep a
 * statement out of the log by mentioning such a function.  A name counts even if
 * it is misspelt, since the passphrase after it is likely to be right.
 */
#include "postgres.h"

#include "access/xact.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "parser/parser.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"

#include "sql/redact.h"

#define MASK "***"
#define PREFIX "securekv_"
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
	static const char *const names[] = {PREFIX "unlock",	 PREFIX "set_key_store",
										PREFIX "export_key", PREFIX "import_key",
										PREFIX "claim_key",	 PREFIX "change_passphrase"};

	if (!starts_like(text, PREFIX, MAX_SLIPS))
		return false;
	for (size_t i = 0; i < lengthof(names); i++)
	{
		if (starts_like(text, names[i], MAX_SLIPS))
			return true;
	}
	return false;
}

static bool
has_sensitive_name(const char *text)
{
	/* A name may have lost its first letter. */
	for (; text != NULL && (text = strpbrk(text, "sSeE")) != NULL; text++)
	{
		if (starts_with_sensitive_name(text))
			return true;
	}
	return false;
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
		   strstr(report->message, PREFIX) != NULL;
}

/* A message that echoes a statement is known by asking that the statement not be added again. */
static bool
is_sensitive(const ErrorData *report)
{
	return has_sensitive_name(debug_query_string) || has_sensitive_name(report->context) ||
		   has_sensitive_name(report->internalquery) || is_of_unknown_function(report) ||
		   (sensitive_statement != 0 &&
			sensitive_statement == GetCurrentStatementStartTimestamp()) ||
		   (report->hide_stmt &&
			(has_sensitive_name(report->message) || has_sensitive_name(report->detail)));
}

void
skv_redact(ErrorData *report)
{
	/* These tell of other sessions' statements: after a deadlock, and after a crash. */
	if (has_sensitive_name(report->detail_log))
		report->detail_log = mask(report->detail_log);
	if (!IsUnderPostmaster && has_sensitive_name(report->detail))
		report->detail = mask(report->detail);
	if (!is_sensitive(report))
		return;

	if (report->hide_stmt)
	{
		report->message = mask(report->message);
		report->detail = report->detail ? mask(report->detail) : NULL;
	}
	else if (quotes_statement(report))
		report->message = pstrdup("invalid statement, not quoted because it may hold a passphrase");

	if (!report->hide_stmt && debug_query_string != NULL &&
		report->elevel >= Max(ERROR, log_min_error_statement))
	{
		const char *detail = report->detail_log ? report->detail_log : report->detail;

		report->detail_log = psprintf("%s%sStatement: %s", detail ? detail : "", detail ? "\n" : "",
									  mask(debug_query_string));
	}
	report->internalquery = NULL;
	report->hide_ctx = true;
	report->hide_stmt = true;
}

void
skv_redact_this_statement(void)
{
	sensitive_statement = GetCurrentStatementStartTimestamp();
}
