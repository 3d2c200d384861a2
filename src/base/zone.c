/*
 * zone.c
 *		The keys that an instant, or a local time, stands for in the session's zone.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "pgtime.h"
#include "utils/date.h"
#include "utils/timestamp.h"

#include "base/zone.h"

/* No offset from UTC reaches a week, so no two differ by this much. */
#define OFFSET_SPREAD ((pg_time_t) 14 * SECS_PER_DAY)

/* Local times; empty while `first` is above `last`. */
typedef struct Span
{
	Timestamp first;
	Timestamp last;
} Span;

/* The local times of an instant under each offset that is in use near it. */
typedef struct Readings
{
	TimestampTz instant;
	Span all;
	Span equal; /* those that the server reads as that instant */
} Readings;

static bool
is_local(Oid type)
{
	return type == TIMESTAMPOID || type == DATEOID;
}

bool
skv_compares_by_zone(SkvCompared types)
{
	return types.column == TIMESTAMPTZOID ? is_local(types.value)
										  : is_local(types.column) && types.value == TIMESTAMPTZOID;
}

static Span
widened(Span span, Timestamp time)
{
	return (Span){Min(span.first, time), Max(span.last, time)};
}

static void
add_reading(Readings *readings, long offset)
{
	Timestamp local = readings->instant + offset * USECS_PER_SEC;

	readings->all = widened(readings->all, local);
	if (IS_VALID_TIMESTAMP(local) &&
		timestamp_cmp_timestamptz_internal(local, readings->instant) == 0)
		readings->equal = widened(readings->equal, local);
}

/* Where clocks go back, no local time is read as the first of the two hours. */
static Span
local_times(TimestampTz instant)
{
	Readings readings = {instant, {DT_NOEND, DT_NOBEGIN}, {DT_NOEND, DT_NOBEGIN}};
	pg_time_t end;

	if (TIMESTAMP_NOT_FINITE(instant))
		return (Span){instant, instant};
	end = timestamptz_to_time_t(instant) + OFFSET_SPREAD;
	for (pg_time_t time = end - 2 * OFFSET_SPREAD; time <= end;)
	{
		pg_time_t change;
		long offset;
		long next_offset;
		int summer;
		int changes = pg_next_dst_boundary(&time, &offset, &summer, &change, &next_offset, &summer,
										   session_timezone);

		if (changes < 0)
			ereport(ERROR, (errcode(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE),
							errmsg("timestamp out of range")));
		add_reading(&readings, offset);
		if (changes == 0)
			break;
		time = Max(change, time + 1);
	}
	return readings.equal.first <= readings.equal.last ? readings.equal : readings.all;
}

static DateADT
day_of(Timestamp time)
{
	if (TIMESTAMP_NOT_FINITE(time))
		return TIMESTAMP_IS_NOBEGIN(time) ? DATEVAL_NOBEGIN : DATEVAL_NOEND;
	return (DateADT) (time / USECS_PER_DAY - (time % USECS_PER_DAY < 0));
}

Datum
skv_zone_limit(SkvCompared types, Datum value, bool upper)
{
	int overflow;
	Span span;
	Timestamp limit;

	if (types.value == DATEOID)
		return TimestampTzGetDatum(
			date2timestamptz_opt_overflow(DatumGetDateADT(value), &overflow));
	if (types.value == TIMESTAMPOID)
		return TimestampTzGetDatum(
			timestamp2timestamptz_opt_overflow(DatumGetTimestamp(value), &overflow));
	span = local_times(DatumGetTimestampTz(value));
	limit = upper ? span.last : span.first;
	if (!TIMESTAMP_NOT_FINITE(limit))
		limit = Max(MIN_TIMESTAMP, Min(limit, END_TIMESTAMP - 1));
	return types.column == DATEOID ? DateADTGetDatum(day_of(limit)) : TimestampGetDatum(limit);
}

static bool
are_equal(Oid local_type, Datum local, Datum instant)
{
	if (local_type == DATEOID)
		return date_cmp_timestamptz_internal(DatumGetDateADT(local),
											 DatumGetTimestampTz(instant)) == 0;
	return timestamp_cmp_timestamptz_internal(DatumGetTimestamp(local),
											  DatumGetTimestampTz(instant)) == 0;
}

/* The server takes changes of offset to be days apart, so no third reading lies between. */
int
skv_zone_equals(SkvCompared types, Datum value, Datum keys[SKV_MAX_ZONE_EQUALS])
{
	int count = 0;

	for (int upper = 0; upper < SKV_MAX_ZONE_EQUALS; upper++)
	{
		Datum key = skv_zone_limit(types, value, upper);

		if (is_local(types.column) ? are_equal(types.column, key, value)
								   : are_equal(types.value, value, key))
			keys[count++] = key;
	}
	return count;
}
