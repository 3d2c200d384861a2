/*
 * record.h
 *		The statistics of one column or expression, and their stored form.
 */
#ifndef SKV_STATISTICS_RECORD_H
#define SKV_STATISTICS_RECORD_H

#include "access/htup.h"
#include "catalog/pg_statistic.h"

#include "crypto/bytes.h"

#define SKV_MAX_WITNESSES 5
#define SKV_MAX_SOURCES 32

/* A value, and the row ids of some rows that hold it.  It may be kept only while they are. */
typedef struct SkvWitnessed
{
	SkvBytes value;
	uint8 nwitnesses;
	uint8 needed; /* 1, or all of them if the value was pieced together */
	uint64 witnesses[SKV_MAX_WITNESSES];
} SkvWitnessed;

/* The stored start of a slot.  The meanings are those of pg_statistic. */
typedef struct SkvSlotHeader
{
	uint32 kind;
	uint32 operator_id;
	uint32 collation;
	uint32 value_type;
	uint32 nnumbers;
	uint32 nvalues;
} SkvSlotHeader;

typedef struct SkvStatisticSlot
{
	SkvSlotHeader header;
	float4 *numbers;
	SkvWitnessed *values;
} SkvStatisticSlot;

/* The stored start of a record. */
typedef struct SkvRecordHeader
{
	uint16 version;
	uint16 server_version;
	uint16 nsources;
	uint16 nslots;
	uint64 system_id; /* with server_version, says whose OIDs these are */
	uint32 type;
	uint32 collation;
	float4 null_fraction;
	float4 distinct;
	int32 width;
	uint32 row_types_len; /* 0 in version 1 */
} SkvRecordHeader;

typedef struct SkvStatistic
{
	SkvRecordHeader header;
	int16 sources[SKV_MAX_SOURCES]; /* the table's columns that the values came from */
	SkvStatisticSlot slots[STATISTIC_NUM_SLOTS];
	SkvBytes row_types; /* those of the values; see row_types.h */

	/* Slots that an extension's own function made are kept whole, while all these rows are. */
	bool whole;
	SkvBytes sampled; /* their uint64 ids, unaligned; none once one is gone */
} SkvStatistic;

/* Allocates a record of this server, with nothing in it. */
extern SkvStatistic *skv_statistic_create(void);

/* Allocates the stored form. */
extern SkvBytes skv_statistic_encode(const SkvStatistic *statistic);

/* Allocates a record that points into its stored form; NULL if a later release wrote it. */
extern SkvStatistic *skv_statistic_decode(SkvBytes bytes);

/* Drops each value that has too few witnesses, with its frequency; true if there was one. */
extern bool skv_statistic_drop_unwitnessed(SkvStatistic *statistic);

/* Strikes the rows with these ascending ids from the witnesses; true if one was among them. */
extern bool skv_statistic_forget(SkvStatistic *statistic, const uint64 *row_ids, size_t count);

/* Whether a record's OIDs mean what they did: pg_upgrade changes some. */
extern bool skv_statistic_is_native(const SkvStatistic *statistic);

/* Whether an extension describes a type's values, in a way that only it may understand. */
extern bool skv_type_has_own_statistics(Oid type);

/* Allocates the row that pg_statistic would hold, but for its key. */
extern HeapTuple skv_statistic_to_tuple(const SkvStatistic *statistic);

#endif
