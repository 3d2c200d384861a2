/*
 * shipment.c
 *		Filling an object with sealed packs, and sending it.
 *
 * An object is nothing but its packs, end to end.  Only stubs say where one ends, so a store learns
 * a pack's size no sooner than that pack is read alone.
 */
#include "postgres.h"

#include "catalog/pg_extension.h"
#include "miscadmin.h"
#include "storage/lock.h"

#include "base/fault.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "remote/shipment.h"
#include "s3/client.h"

/* No pack is larger than this when it is encoded and padded. */
#define PACK_ROOM (SKV_OBJECT_GOAL - SKV_SEAL_OVERHEAD)

#define SHIPMENT_LOCK 0x534b

static LOCKTAG
lock_tag(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, MyDatabaseId, ExtensionRelationId, InvalidOid, SHIPMENT_LOCK);
	return tag;
}

bool
skv_shipments_have_ended(void)
{
	LOCKTAG tag = lock_tag();

	return LockAcquire(&tag, ExclusiveLock, false, true) != LOCKACQUIRE_NOT_AVAIL &&
		   LockRelease(&tag, ExclusiveLock, false);
}

SkvShipment *
skv_shipment_begin(const char *store, const SkvPackPolicy *policy)
{
	SkvShipment *shipment = palloc0(sizeof(SkvShipment));
	LOCKTAG tag = lock_tag();

	(void) LockAcquire(&tag, ShareLock, false, false);
	shipment->store = store;
	shipment->policy = *policy;
	shipment->object = skv_first_object_name();
	shipment->bytes = palloc(SKV_OBJECT_LIMIT);
	shipment->keys = skv_secret_alloc(CurrentMemoryContext, SKV_OBJECT_PACKS * sizeof(SkvKey));
	return shipment;
}

bool
skv_shipment_is_due(const SkvShipment *shipment)
{
	return shipment->size >= SKV_OBJECT_GOAL || shipment->count >= SKV_OBJECT_PACKS / 2;
}

bool
skv_shipment_is_full(const SkvShipment *shipment)
{
	return shipment->size > SKV_OBJECT_LIMIT - SKV_OBJECT_GOAL ||
		   shipment->count == SKV_OBJECT_PACKS;
}

/* These packs can outgrow every tier, and then take a multiple of the largest. */
static size_t
padded_size(const SkvPadding *padding, size_t size)
{
	size_t largest = padding->ntiers > 0 ? padding->tiers[padding->ntiers - 1] : 1;

	if (size <= largest)
		return skv_padded_size(padding, size, largest);
	return (size + largest - 1) / largest * largest;
}

SkvStub
skv_shipment_stub(const SkvShipment *shipment, int number)
{
	SkvStub stub = {.object = shipment->object,
					.extent = shipment->extents[number],
					.key = &shipment->keys[number]};

	strlcpy(stub.store, shipment->store, sizeof(stub.store));
	return stub;
}

void
skv_shipment_add(SkvShipment *shipment, const SkvEntry *entries, int count)
{
	size_t room = (size_t) 2 * SKV_MAX_PACK_RAW;
	uint8 *plain = palloc(room);
	size_t len = skv_pack_encode(entries, count, shipment->policy.codec, plain, room);
	size_t padded = padded_size(&shipment->policy.padding, len);
	SkvStub stub;

	if (len > room || padded > PACK_ROOM || skv_shipment_is_full(shipment))
		elog(ERROR, "pack of %zu bytes does not fit its object", len);
	if (padded > room)
		plain = repalloc(plain, padded);
	memset(plain + len, 0, padded - len);

	shipment->extents[shipment->count] = (SkvExtent){.version = SKV_EXTENT_VERSION,
													 .offset = shipment->size,
													 .length = padded + SKV_SEAL_OVERHEAD};
	skv_random_key(&shipment->keys[shipment->count]);
	stub = skv_shipment_stub(shipment, shipment->count++);
	skv_stub_seal(&stub, skv_bytes(plain, padded), shipment->bytes + shipment->size);
	shipment->size += stub.extent.length;
	pfree(plain);
}

void
skv_shipment_end_span(SkvShipment *shipment)
{
	for (int i = shipment->spanned; i < shipment->count; i++)
	{
		shipment->extents[i].span_offset = shipment->extents[shipment->spanned].offset;
		shipment->extents[i].span_length = shipment->size - shipment->extents[i].span_offset;
	}
	shipment->spanned = shipment->count;
}

void
skv_shipment_send(SkvShipment *shipment, bool continued)
{
	SkvS3Place place = {
		.store = shipment->store, .object = shipment->object.text, .len = shipment->size};
	uint8 *stored = palloc(shipment->size);

	skv_shipment_end_span(shipment);
	(void) skv_s3_put(place, skv_bytes(shipment->bytes, shipment->size), NULL);
	(void) skv_s3_get(place, stored, NULL);
	for (int i = 0; i < shipment->count; i++)
	{
		SkvExtent *extent = &shipment->extents[i];

		extent->continued = continued;
		extent->object_size = shipment->size;
		if (memcmp(stored + extent->offset, shipment->bytes + extent->offset, extent->length) != 0)
		{
			SkvStub stub = skv_shipment_stub(shipment, i);

			skv_stub_mismatch(&stub);
		}
	}
	pfree(stored);
	skv_fault_point("offload-sent");
}

SkvPack *
skv_shipment_pack(const SkvShipment *shipment, int number)
{
	SkvStub stub = skv_shipment_stub(shipment, number);
	SkvPack *pack =
		skv_stub_open(&stub, shipment->bytes + stub.extent.offset, CurrentMemoryContext);

	if (pack == NULL)
		elog(ERROR, "could not open a pack that was just sealed");
	return pack;
}

void
skv_shipment_advance(SkvShipment *shipment)
{
	skv_wipe(shipment->keys, shipment->count * sizeof(SkvKey));
	shipment->object = skv_next_object_name(&shipment->object);
	shipment->size = 0;
	shipment->count = shipment->spanned = 0;
}
