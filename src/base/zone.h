/*
 * zone.h
 *		Seeking by a comparison that goes through the session's time zone.
 *
 * Such a comparison disagrees with the order of local times: where clocks go
 * forward, 02:30 is read as 03:30, and so comes after 03:00.  A tree must not be
 * searched by it.  These functions give values of the column's own type instead.
 */
#ifndef SKV_BASE_ZONE_H
#define SKV_BASE_ZONE_H

/* The types on the two sides of a comparison. */
typedef struct SkvCompared
{
	Oid column;
	Oid value;
} SkvCompared;

#define SKV_MAX_ZONE_EQUALS 2

/* Whether one is timestamptz, and the other timestamp or date. */
extern bool skv_compares_by_zone(SkvCompared types);

/* Stores each key that equals a value, perhaps twice, and returns their number. */
extern int skv_zone_equals(SkvCompared types, Datum value, Datum keys[SKV_MAX_ZONE_EQUALS]);

/* A key above which all are greater than a value; or, if not `upper`, below which all are less. */
extern Datum skv_zone_limit(SkvCompared types, Datum value, bool upper);

#endif
