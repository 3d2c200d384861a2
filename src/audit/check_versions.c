/*
 * check_versions.c
 *		Checking the main fork.
 *
 * It is not sealed, and heap's routines trust it.  So it is checked first, and
 * they are given only tuples that have passed.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/transam.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "audit/check_versions.h"
#include "table/fetch.h"
#include "table/version.h"
#include "tree/cache.h"

typedef struct Checker
{
	SkvFaults *faults;
	Relation table;
	Snapshot snapshot;
	SkvSite site;

	/* The visible version tuples of the page last read. */
	int count;
	SkvVersion versions[MaxHeapTuplesPerPage];

	SkvCompanion *companion;
	int fetched;
} Checker;

static bool
is_in_future(TransactionId xid)
{
	return TransactionIdIsNormal(xid) && !TransactionIdPrecedes(xid, ReadNextTransactionId());
}

/* All transactions before `begun` are known to have begun. */
static const char *
fault_of_tuple(TransactionId begun, HeapTupleHeader tuple)
{
	TransactionId xmin = HeapTupleHeaderGetXmin(tuple);

	if (tuple->t_hoff != SKV_VERSION_HEADER_SIZE || HeapTupleHeaderGetNatts(tuple) != 0 ||
		(tuple->t_infomask & (HEAP_HASNULL | HEAP_HASVARWIDTH | HEAP_HASEXTERNAL | HEAP_MOVED)))
		return "is not a version tuple";
	if (TransactionIdPrecedes(xmin, begun) &&
		((tuple->t_infomask & (HEAP_XMAX_INVALID | HEAP_XMAX_IS_MULTI)) ||
		 TransactionIdPrecedes(HeapTupleHeaderGetRawXmax(tuple), begun)))
		return NULL;
	if (is_in_future(xmin) || (!(tuple->t_infomask & (HEAP_XMAX_INVALID | HEAP_XMAX_IS_MULTI)) &&
							   is_in_future(HeapTupleHeaderGetRawXmax(tuple))))
		return "names a transaction that has not begun";
	return NULL;
}

static const char *
fault_of_item(TransactionId begun, Page page, ItemId item)
{
	if (ItemIdIsRedirected(item))
	{
		OffsetNumber to = ItemIdGetRedirect(item);

		return to < FirstOffsetNumber || to > PageGetMaxOffsetNumber(page) ||
					   !ItemIdIsNormal(PageGetItemId(page, to))
				   ? "redirects to no tuple"
				   : NULL;
	}
	if (!ItemIdIsNormal(item))
		return NULL;
	if (ItemIdGetLength(item) != SKV_VERSION_SIZE || ItemIdGetOffset(item) % MAXIMUM_ALIGNOF != 0 ||
		ItemIdGetOffset(item) < ((PageHeader) page)->pd_upper ||
		ItemIdGetOffset(item) > BLCKSZ - SKV_VERSION_SIZE)
		return "has a line pointer that is not that of a version tuple";
	return fault_of_tuple(begun, (HeapTupleHeader) PageGetItem(page, item));
}

bool
skv_holds_only_versions(Page page)
{
	TransactionId begun = ReadNextTransactionId();
	OffsetNumber last = PageGetMaxOffsetNumber(page);

	if (last > MaxHeapTuplesPerPage)
		return false;
	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		ItemId item = PageGetItemId(page, offset);

		if (fault_of_item(begun, page, item) != NULL ||
			ItemIdHasStorage(item) != ItemIdIsNormal(item))
			return false;
	}
	return true;
}

static void
read_page(void *arg)
{
	Checker *checker = arg;
	Buffer buffer = ReadBuffer(checker->table, checker->site.block);
	Page page = BufferGetPage(buffer);
	OffsetNumber last;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = PageGetMaxOffsetNumber(page);
	if (last > MaxHeapTuplesPerPage)
		elog(ERROR, "it is not a page of version tuples");
	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
	{
		const char *fault =
			fault_of_item(checker->snapshot->xmax, page, PageGetItemId(page, offset));
		ItemPointerData tid;
		HeapTupleData tuple;

		ItemPointerSet(&tid, checker->site.block, offset);
		if (fault != NULL)
			skv_report_fault(checker->faults, checker->site, "Its item %u %s.", offset, fault);
		else if (skv_version_at(checker->table, buffer, &tid, &tuple) &&
				 HeapTupleSatisfiesVisibility(&tuple, checker->snapshot, buffer))
			skv_version_copy(checker->table, &tuple, &checker->versions[checker->count++]);
	}
	UnlockReleaseBuffer(buffer);
}

static void
fetch_rows(void *arg)
{
	Checker *checker = arg;

	while (checker->fetched < checker->count)
	{
		SkvStoredRow row;

		if (skv_find_row(checker->companion, &checker->versions[checker->fetched++], &row))
			skv_node_unpin(row.node);
	}
}

static int64
check_pages(Checker *checker)
{
	BlockNumber nblocks = RelationGetNumberOfBlocks(checker->table);
	int64 visible = 0;

	for (BlockNumber block = 0; block < nblocks; block++)
	{
		checker->site = skv_site(checker->table, block);
		checker->count = checker->fetched = 0;
		(void) skv_attempt(checker->faults, &checker->site, read_page, checker);
		visible += checker->count;
		while (checker->companion != NULL && checker->fetched < checker->count)
			(void) skv_attempt(checker->faults, &checker->site, fetch_rows, checker);
	}
	return visible;
}

int64
skv_check_versions(SkvFaults *faults, Relation table, Snapshot snapshot)
{
	Checker checker = {.faults = faults, .table = table, .snapshot = snapshot};

	return check_pages(&checker);
}

void
skv_check_rows_of_versions(SkvFaults *faults, SkvCompanion *companion, Snapshot snapshot)
{
	Checker checker = {faults, companion->table, snapshot, .companion = companion};

	(void) check_pages(&checker);
}
