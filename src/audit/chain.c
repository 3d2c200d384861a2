/*
 * chain.c
 *		Following the ledger's pointers.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"

#include "audit/chain.h"
#include "audit/record.h"

typedef struct Link
{
	int64 number;
	uint8 hash[SKV_HASH_SIZE];
} Link;

typedef struct Checker
{
	const SkvChainCheck *check;
	int64 last;
	bool head_found;
	int64 unchecked; /* signatures */

	/* By its count of trailing zero bits, the latest record: the only ones still pointed to. */
	Link links[64];
} Checker;

static void
report(const Checker *checker, int64 number, const char *fault)
{
	checker->check->report(checker->check->arg, number, fault);
}

static void
check_pointers(const Checker *checker, const SkvStoredRecord *record)
{
	for (int64 to = record->number - 1; to > 0; to = skv_next_pointer(to))
	{
		const Link *link = &checker->links[pg_rightmost_one_pos64(to)];
		uint8 hash[SKV_HASH_SIZE];

		/* A record that is missing or edited has been reported already. */
		if (link->number == to &&
			(!skv_record_pointer(record, to, hash) || memcmp(hash, link->hash, sizeof(hash)) != 0))
			report(checker, record->number,
				   psprintf("It was signed after another record " INT64_FORMAT
							" than the one stored.",
							to));
	}
}

static void
check_sequence(Checker *checker, int64 number)
{
	if (number <= checker->last)
		report(checker, number, "It is repeated, or out of order.");
	else if (number == checker->last + 2)
		report(checker, number - 1, "It is missing.");
	else if (number > checker->last + 2)
		report(checker, checker->last + 1,
			   psprintf("It is missing, as are all up to record " INT64_FORMAT ".", number - 1));
	checker->last = Max(checker->last, number);
}

static bool
check_record(void *arg, const SkvStoredRecord *record)
{
	Checker *checker = arg;
	const SkvChainCheck *check = checker->check;
	Link *link;

	check_sequence(checker, record->number);
	if (skv_record_is_unsigned(record))
		report(checker, record->number, "It is unsigned, so nothing shows who wrote it.");
	else if (check->public_key == NULL)
		checker->unchecked++;
	else if (!skv_sign_verify(check->public_key, record->text, record->signature))
	{
		report(checker, record->number, "Its signature is wrong.");
		return true;
	}
	if (skv_record_integer(record, "number") != record->number)
	{
		report(checker, record->number, "It was signed under another number.");
		return true;
	}
	check_pointers(checker, record);

	link = &checker->links[pg_rightmost_one_pos64(record->number)];
	link->number = record->number;
	skv_hash(record->text, link->hash);
	checker->head_found |=
		check->head != NULL && memcmp(check->head, link->hash, SKV_HASH_SIZE) == 0;
	return true;
}

void
skv_chain_check(const SkvChainCheck *check)
{
	Checker checker = {.check = check};

	skv_ledger_scan(ForwardScanDirection, check_record, &checker);
	if (checker.unchecked > 0)
		report(&checker, 0,
			   psprintf("This server's OpenSSL does not offer Ed25519, so " INT64_FORMAT
						" signatures were not checked.",
						checker.unchecked));
	if (check->head != NULL && !checker.head_found)
		report(&checker, 0,
			   "No record has the given head: the ledger was cut short, rolled back or rewritten.");
}

static SkvStoredRecord *
require_record(int64 number)
{
	SkvStoredRecord *record = palloc(sizeof(*record));

	if (number < 1 || !skv_ledger_fetch(number, record))
		ereport(ERROR, (errcode(ERRCODE_UNDEFINED_OBJECT),
						errmsg("the ledger has no record " INT64_FORMAT, number),
						errhint("The view securekv_ledger lists its records.")));
	return record;
}

List *
skv_chain_path(int64 from, int64 to)
{
	List *path = list_make1(require_record(from));

	(void) require_record(to);
	while (from > to)
	{
		int64 step = from - 1;

		while (skv_next_pointer(step) >= to)
			step = skv_next_pointer(step);
		from = step;
		path = lappend(path, require_record(from));
	}
	return path;
}
