/*
 * shipment.h
 *		Writing packs to a run of objects, one object at a time.
 */
#ifndef SKV_REMOTE_SHIPMENT_H
#define SKV_REMOTE_SHIPMENT_H

#include "remote/stub.h"

/* The most packs in one object. */
#define SKV_OBJECT_PACKS 4096

typedef struct SkvShipment
{
	const char *store;
	SkvPackPolicy policy;
	SkvObjectName object;
	uint8 *bytes;
	uint32 size;
	int count;
	int spanned; /* packs whose span is known */
	SkvExtent extents[SKV_OBJECT_PACKS];
	SkvKey *keys;
} SkvShipment;

/* Begins a run, in the current memory context, with which its keys are wiped. */
extern SkvShipment *skv_shipment_begin(const char *store, const SkvPackPolicy *policy);

/* Whether the object should be sent before the next span, and whether it must be before any pack.
 */
extern bool skv_shipment_is_due(const SkvShipment *shipment);
extern bool skv_shipment_is_full(const SkvShipment *shipment);

/* Adds a pack of entries, of at most SKV_MAX_PACK_RAW raw bytes, under a fresh key. */
extern void skv_shipment_add(SkvShipment *shipment, const SkvEntry *entries, int count);

/* Makes one span of the packs that were added since the last. */
extern void skv_shipment_end_span(SkvShipment *shipment);

/* Stores the object, and reads it back.  Only then may its stubs be stored (O1). */
extern void skv_shipment_send(SkvShipment *shipment, bool continued);

/* The stub of a pack that was sent, and that pack as it was read back. */
extern SkvStub skv_shipment_stub(const SkvShipment *shipment, int number);
extern SkvPack *skv_shipment_pack(const SkvShipment *shipment, int number);

/* Goes on to the next object. */
extern void skv_shipment_advance(SkvShipment *shipment);

/* Every shipment holds this lock to the end of its transaction.  Says whether none is under way. */
extern bool skv_shipments_have_ended(void);

#endif
