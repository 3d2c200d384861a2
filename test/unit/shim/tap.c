/*
 * tap.c
 *		Test results in the Test Anything Protocol, and seeded random numbers.
 */
#include "postgres.h"

#include "common/pg_prng.h"

#include "unit.h"

static int tests_run;
static int tests_failed;

static uint64
seed(void)
{
	const char *text = getenv("SKV_SEED");

	return text ? strtoull(text, NULL, 10) : 1;
}

bool
unit_ok(bool passed, const char *name, ...)
{
	va_list args;

	tests_failed += !passed;
	printf("%s %d - ", passed ? "ok" : "not ok", ++tests_run);
	va_start(args, name);
	vprintf(name, args);
	va_end(args);
	printf("\n");
	(void) fflush(stdout);
	return passed;
}

int
unit_done(void)
{
	printf("1..%d\n", tests_run);
	(void) fflush(stdout);
	return tests_failed > 0;
}

void
unit_bail(const char *what, const char *file, int line)
{
	printf("Bail out! %s:%d: %s (SKV_SEED=" UINT64_FORMAT ")\n", file, line, what, seed());
	(void) fflush(stdout);
	abort();
}

uint64
unit_random(void)
{
	static pg_prng_state state;
	static bool seeded;

	if (!seeded)
		pg_prng_seed(&state, seed());
	seeded = true;
	return pg_prng_uint64(&state);
}

uint32
unit_below(uint32 bound)
{
	return (uint32) (unit_random() % bound);
}

void
unit_fill(void *out, size_t len)
{
	for (size_t done = 0; done < len; done += sizeof(uint64))
	{
		uint64 word = unit_random();

		memcpy((char *) out + done, &word, Min(sizeof(word), len - done));
	}
}
