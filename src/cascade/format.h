/*
 * format.h
 *		The pages of a sealed file, as they are stored.
 *
 * Every page starts with PostgreSQL's page header, whose pd_lower is the end of
 * what is used, and then with ours.  Block 0 is the metapage.  A key page is an
 * array of slots, each the wrapped key of one child and that child's marks; the
 * metapage starts like a key page with fewer slots.  Integers are in the
 * machine's byte order, as everywhere in a PostgreSQL data directory.
 */
#ifndef SKV_CASCADE_FORMAT_H
#define SKV_CASCADE_FORMAT_H

#include "storage/bufpage.h"

#include "cascade/file.h"
#include "crypto/aead.h"

#define SKV_PAGE_MAGIC 0x50564B53 /* "SKVP" */
#define SKV_PAGE_VERSION 1
#define SKV_META_BLOCK 0

typedef enum SkvPageKind
{
	SKV_PAGE_META = 1,
	SKV_PAGE_KEYS = 2,
	SKV_PAGE_DATA = 3,
	SKV_PAGE_FREE = 4
} SkvPageKind;

/* A slot's marks.  In the slot of a key page, the summary marks speak of all below it. */
#define SKV_MARK_FREE 0x01	   /* the page can be allocated */
#define SKV_MARK_UNPURGED 0x02 /* the page may hold a dead entry */
#define SKV_MARK_UNMERGED 0x04 /* the page holds single or uncompressed packs */
#define SKV_MARK_STALE 0x08	   /* a slot below is retired */
#define SKV_MARK_KEYED 0x10	   /* the slot holds a key */
#define SKV_MARK_RETIRED 0x20  /* it has lost one since its key page was last re-keyed */
#define SKV_SUMMARY_MARKS (SKV_MARK_FREE | SKV_MARK_UNPURGED | SKV_MARK_UNMERGED | SKV_MARK_STALE)

/* What a data page says of its own state, so that a writer need not visit its slot. */
typedef struct SkvPageMarks
{
	uint8 marks;   /* SKV_MARK_UNPURGED and SKV_MARK_UNMERGED, as in its slot */
	uint8 touched; /* a writer has marked it since a purge last looked */
	uint16 unused;
	uint32 pass;	   /* the last purge that looked, or the one current when it was marked */
	uint32 written_at; /* its epoch, in seconds since 2000 */
} SkvPageMarks;

typedef struct SkvPageHeader
{
	char standard[SizeOfPageHeaderData];
	uint32 magic;
	uint8 version;
	uint8 kind;
	uint16 end_check; /* the complement of pd_lower, which no seal covers */
	SkvPageMarks marks;
	uint32 block;
	uint8 file_id[SKV_FILE_ID_SIZE];
	uint64 key_id; /* random, and new with each key: it tells caches when they are stale */
} SkvPageHeader;

#define SKV_PAGE_CAPACITY (BLCKSZ - sizeof(SkvPageHeader))

#define SKV_WRAPPED_KEY_SIZE (SKV_KEY_SIZE + SKV_SEAL_OVERHEAD)
#define SKV_KEY_PAGE_SLOTS 133
#define SKV_DIRECT_SLOTS 107 /* slots of the metapage for data pages */
#define SKV_SUBTREES 5		 /* and for key pages, one of each level */
#define SKV_META_SLOTS (SKV_DIRECT_SLOTS + SKV_SUBTREES)
#define SKV_MARKS_SIZE 136

typedef struct SkvKeyPage
{
	SkvPageHeader header;
	uint8 marks[SKV_MARKS_SIZE];
	uint8 slots[SKV_KEY_PAGE_SLOTS][SKV_WRAPPED_KEY_SIZE];
} SkvKeyPage;

/* The facts about a file, public and authenticated by its root. */
typedef struct SkvMeta
{
	SkvGeneration generation; /* number 0: wrapped by a key of the session, for a temporary table */
	uint8 root[SKV_WRAPPED_KEY_SIZE];
	uint32 nblocks;		/* blocks that the cascade accounts for; the file may be longer */
	uint64 next_number; /* see skv_file_take_numbers() */
	uint64 lineage;		/* see lineage.h */
	uint32 pass;		/* counts purges */

	/* Where the file was when its keys were last its own. */
	uint32 timeline;
	uint32 database;
	uint32 filenode;

	uint8 owner[SKV_OWNER_AREA_SIZE];
	uint8 check[SKV_SEAL_OVERHEAD];
	uint32 unused;
} SkvMeta;

typedef struct SkvMetaPage
{
	SkvPageHeader header;
	uint8 marks[SKV_MARKS_SIZE];
	uint8 slots[SKV_META_SLOTS][SKV_WRAPPED_KEY_SIZE];
	SkvMeta meta;
} SkvMetaPage;

/* What the seal of a slot binds. */
typedef struct SkvSlotBinding
{
	uint8 file_id[SKV_FILE_ID_SIZE];
	uint32 block; /* of the child */
} SkvSlotBinding;

/* What the seal of a root binds. */
typedef struct SkvRootBinding
{
	uint8 file_id[SKV_FILE_ID_SIZE];
	SkvGeneration generation;
} SkvRootBinding;

StaticAssertDecl(BLCKSZ == 8192, "securekv needs 8 kB pages");
StaticAssertDecl(sizeof(SkvPageHeader) == 72, "stored size");
StaticAssertDecl(sizeof(SkvKeyPage) == BLCKSZ, "stored size");
StaticAssertDecl(sizeof(SkvMeta) == 664, "stored size");
StaticAssertDecl(sizeof(SkvMetaPage) == 7592, "stored size");
StaticAssertDecl(sizeof(SkvSlotBinding) == 20, "stored size");
StaticAssertDecl(sizeof(SkvRootBinding) == 40, "stored size");

#endif
