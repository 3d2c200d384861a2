/*
 * formula.c
 *		Parses, prints and evaluates formulas over stores.
 *
 *		term     = name | operator "(" term { "," term } ")"
 *		operator = "all" | "any" | digits "of"
 *
 * A name ends at a comma or a parenthesis, unless that is in double quotes.
 * What a name means is no concern of this file.
 */
#include "postgres.h"

#include "lib/stringinfo.h"

#include "keystore/formula.h"

#define SPACES " \t\r\n"

typedef struct Parser
{
	const char *next;
	const char *problem;
	SkvFormula *formula;
} Parser;

static void *
refuse(Parser *parser, const char *problem)
{
	parser->problem = problem;
	return NULL;
}

static void
skip_spaces(Parser *parser)
{
	parser->next += strspn(parser->next, SPACES);
}

static bool
accept_mark(Parser *parser, char mark)
{
	skip_spaces(parser);
	if (*parser->next != mark)
		return false;
	parser->next++;
	return true;
}

/* A name or an operator, without its quotes or the spaces around it. */
static char *
parse_word(Parser *parser)
{
	char *word = palloc(strlen(parser->next) + 1);
	size_t len = 0;
	size_t kept = 0;
	bool quoted = false;

	skip_spaces(parser);
	for (; *parser->next != '\0' && (quoted || !strchr(",()", *parser->next)); parser->next++)
	{
		char c = *parser->next;

		if (c == '"' && quoted && parser->next[1] == '"')
			parser->next++;
		else if (c == '"')
		{
			quoted = !quoted;
			continue;
		}
		word[len++] = c;
		if (quoted || !strchr(SPACES, c))
			kept = len;
	}
	word[kept] = '\0';

	if (quoted)
		return refuse(parser, "A double quote is not closed.");
	if (kept == 0)
		return refuse(parser, "A store or an operator is missing.");
	return word;
}

static SkvTerm *
add_leaf(Parser *parser, const char *name)
{
	SkvFormula *formula = parser->formula;
	SkvTerm *term;

	if (formula->leaf_count == SKV_FORMULA_MAX_LEAVES)
		return refuse(parser, psprintf("A formula may name stores at most %d times.",
									   SKV_FORMULA_MAX_LEAVES));
	term = palloc0(sizeof(SkvTerm));
	term->leaf = formula->leaf_count++;
	formula->leaves[term->leaf] = name;
	return term;
}

static SkvTerm *
apply_operator(Parser *parser, const char *word, SkvTerm *term)
{
	size_t digits = strspn(word, "0123456789");

	if (pg_strcasecmp(word, "all") == 0)
		term->needed = term->count;
	else if (pg_strcasecmp(word, "any") == 0)
		term->needed = 1;
	else if (digits > 0 && pg_strcasecmp(word + digits, "of") == 0)
		term->needed = digits <= 3 ? (int) strtol(word, NULL, 10) : 0;
	else
		return refuse(parser, "The operators are all, any, and a number followed by \"of\".");

	if (term->needed < 1 || term->needed > term->count)
		return refuse(parser, "The K of Kof must lie between 1 and the number of operands.");
	return term;
}

static SkvTerm *
parse_term(Parser *parser, int depth)
{
	char *word = parse_word(parser);
	SkvTerm *term;

	if (word == NULL)
		return NULL;
	if (!accept_mark(parser, '('))
		return add_leaf(parser, word);
	if (depth == SKV_FORMULA_MAX_DEPTH)
		return refuse(parser,
					  psprintf("A formula may be nested at most %d deep.", SKV_FORMULA_MAX_DEPTH));

	/* Each operand has a leaf of its own, so the limit on leaves bounds them. */
	term = palloc0(sizeof(SkvTerm) + SKV_FORMULA_MAX_LEAVES * sizeof(SkvTerm *));
	do
	{
		SkvTerm *operand = parse_term(parser, depth + 1);

		if (operand == NULL)
			return NULL;
		term->operands[term->count++] = operand;
	} while (accept_mark(parser, ','));

	if (!accept_mark(parser, ')'))
		return refuse(parser, "A comma or a closing parenthesis is missing.");
	return apply_operator(parser, word, term);
}

SkvFormula *
skv_formula_try_parse(const char *text, const char **problem)
{
	Parser parser = {text, NULL, palloc0(sizeof(SkvFormula))};

	if (strnlen(text, SKV_FORMULA_MAX_LENGTH + 1) > SKV_FORMULA_MAX_LENGTH)
		parser.problem =
			psprintf("A formula may be at most %d bytes long.", SKV_FORMULA_MAX_LENGTH);
	else if (strncmp(text, "tpm:", 4) == 0 && strchr(text, '"') == NULL)
	{
		/* A TCTI has commas of its own, which need no quotes when it stands alone. */
		parser.formula->root = add_leaf(&parser, pstrdup(text));
	}
	else
	{
		parser.formula->root = parse_term(&parser, 0);
		if (parser.problem == NULL && !accept_mark(&parser, '\0'))
			parser.problem = "There is text after the end of the formula.";
	}

	*problem = parser.problem;
	return parser.problem == NULL ? parser.formula : NULL;
}

SkvFormula *
skv_formula_parse(const char *text)
{
	const char *problem;
	SkvFormula *formula = skv_formula_try_parse(text, &problem);

	if (formula == NULL)
		ereport(ERROR,
				(errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("invalid key store formula"),
				 errdetail_internal("%s", problem),
				 errhint("Write one store, or all(a, b), any(a, b) or 2of(a, b, c) over stores.")));
	return formula;
}

static void
print_name(StringInfo out, const char *name)
{
	if (strpbrk(name, ",()\"" SPACES) == NULL)
	{
		appendStringInfoString(out, name);
		return;
	}
	appendStringInfoChar(out, '"');
	for (const char *c = name; *c != '\0'; c++)
	{
		if (*c == '"')
			appendStringInfoChar(out, '"');
		appendStringInfoChar(out, *c);
	}
	appendStringInfoChar(out, '"');
}

static void
print_term(StringInfo out, const SkvFormula *formula, const SkvTerm *term)
{
	if (term->count == 0)
	{
		print_name(out, formula->leaves[term->leaf]);
		return;
	}

	if (term->needed == term->count)
		appendStringInfoString(out, "all(");
	else if (term->needed == 1)
		appendStringInfoString(out, "any(");
	else
		appendStringInfo(out, "%dof(", term->needed);
	for (int i = 0; i < term->count; i++)
	{
		print_term(out, formula, term->operands[i]);
		appendStringInfoString(out, i + 1 < term->count ? ", " : ")");
	}
}

char *
skv_formula_print(const SkvFormula *formula)
{
	StringInfoData out;

	initStringInfo(&out);
	print_term(&out, formula, formula->root);
	return out.data;
}

bool
skv_term_holds(const SkvTerm *term, SkvLeaves leaves)
{
	int holding = 0;

	if (term->count == 0)
		return (leaves & SKV_LEAF(term->leaf)) != 0;
	for (int i = 0; i < term->count && holding < term->needed; i++)
		holding += skv_term_holds(term->operands[i], leaves);
	return holding == term->needed;
}
