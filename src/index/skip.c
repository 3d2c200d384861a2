/*
 * skip.c
 *		Jumping over entries that a condition on a later column rules out.
 *
 * A group is the entries that agree in all the columns before that one, so that
 * within a group it is in order.  From an entry that fails, we go to the next
 * value that could pass, or else to the end of the group.  A jump needs nothing
 * but that entry, so turning round and restoring a mark need not know of it.
 *
 * The planner of PostgreSQL 18 counts on this when it prices a btree.
 */
#include "postgres.h"

#include "access/stratnum.h"

#include "index/skip.h"

typedef struct Jump
{
	const SkvIndex *index;
	int sign;				/* 1 forward, -1 backward */
	SkvEntry from;			/* the failing entry, as far as the condition's column */
	int field;				/* that column */
	const SkvProbe *target; /* NULL for the end of the group */
	bool inclusive;			/* the target's own value could pass */
	SkvProbe null_probe;
} Jump;

static int
compare_with_group(const Jump *jump, const SkvField *key)
{
	int order = 0;

	for (int i = 0; i < jump->field && order == 0; i++)
		order = skv_index_column_compare(&jump->index->columns[i], key[i], jump->from.fields[i]);
	return order;
}

/* Of an order, whether it says that a key comes earlier in the direction of reading. */
static bool
is_earlier(const Jump *jump, int order)
{
	return jump->sign > 0 ? order < 0 : order > 0;
}

static bool
is_passed_over(const Jump *jump, const SkvField *key)
{
	int order = compare_with_group(jump, key);

	if (order != 0)
		return is_earlier(jump, order);
	if (jump->target == NULL)
		return true;
	order = skv_probe_compare(jump->target, key[jump->field]);
	return order == 0 ? !jump->inclusive : is_earlier(jump, order);
}

static bool
is_before_landing(void *arg, const SkvField *key)
{
	const Jump *jump = arg;

	return is_passed_over(jump, key) == (jump->sign > 0);
}

/* The first of a list's values that is still to come. */
static const SkvProbe *
next_listed(const Jump *jump, const SkvCondition *condition, SkvField value)
{
	int low = 0;
	int high = condition->nprobes;

	while (low < high)
	{
		int middle = low + (high - low) / 2;

		if (skv_probe_compare(&condition->probes[middle], value) > 0)
			low = middle + 1;
		else
			high = middle;
	}
	if (jump->sign < 0)
		low--;
	return low >= 0 && low < condition->nprobes ? &condition->probes[low] : NULL;
}

static void
aim(Jump *jump, const SkvCondition *condition)
{
	const SkvProbe *probe = &condition->probes[0];
	SkvField value = jump->from.fields[jump->field];
	StrategyNumber strategy = condition->key->sk_strategy;
	bool forward = jump->sign > 0;

	if (condition->kind == SKV_ONE_OF)
	{
		jump->target = next_listed(jump, condition, value);
		jump->inclusive = true;
	}
	else if (value.data == NULL)
	{
		jump->null_probe =
			(SkvProbe){.column = probe->column, .field = jump->field, .isnull = true};
		jump->target = probe->column->nulls_first == forward ? &jump->null_probe : NULL;
	}
	else
	{
		bool is_low = (strategy > BTEqualStrategyNumber) != probe->column->descending;

		jump->target = is_low == forward ? probe : NULL;
		jump->inclusive =
			strategy == BTLessEqualStrategyNumber || strategy == BTGreaterEqualStrategyNumber;
	}
}

/* The earlier its column, the longer the jump. */
static const SkvCondition *
first_failing(const SkvIndexRanges *ranges, SkvRef entry)
{
	const SkvCondition *found = NULL;
	const SkvCondition *condition;

	for (int i = 0; (condition = skv_ranges_filter(ranges, i)) != NULL; i++)
	{
		bool orders =
			condition->kind == SKV_ONE_OF || (condition->kind != SKV_OPERATOR &&
											  condition->nprobes == 1 && condition->nordered == 1);

		if (orders && (found == NULL || condition->probes[0].field < found->probes[0].field) &&
			!skv_condition_holds(condition, entry))
			found = condition;
	}
	return found;
}

bool
skv_skip_ahead(SkvIndex *index, const SkvIndexRanges *ranges, SkvCursor *cursor,
			   ScanDirection direction, const SkvRef *run, int count)
{
	bool forward = ScanDirectionIsForward(direction);
	SkvRef last = run[forward ? count - 1 : 0];
	const SkvCondition *condition = first_failing(ranges, last);
	SkvField last_key[INDEX_MAX_KEYS] = {0};
	SkvField first_key[INDEX_MAX_KEYS] = {0};
	Jump jump = {.index = index, .sign = forward ? 1 : -1};
	SkvSpot landing = {.tree = &index->tree, .before = is_before_landing, .arg = &jump};

	if (condition == NULL)
		return false;
	jump.field = condition->probes[0].field;
	jump.from = (SkvEntry){last_key, jump.field + 1};
	skv_ref_fields(last, jump.field + 1, last_key);
	skv_ref_fields(run[forward ? 0 : count - 1], jump.field + 1, first_key);

	/* Groups that are shorter than a run are read sooner than sought. */
	if (compare_with_group(&jump, first_key) != 0)
		return false;

	/* The cursor may free the entry as it moves. */
	jump.from = skv_entry_copy(&jump.from);
	aim(&jump, condition);
	skv_cursor_seek(cursor, &landing);
	pfree(jump.from.fields);
	return true;
}
