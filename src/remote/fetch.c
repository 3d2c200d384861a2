/*
 * fetch.c
 *		Windows on objects.
 *
 * Packs lie in their objects in the order of the row tree, so scans of any kind show themselves by
 * asking for one pack near another.  A first pack is fetched alone.  One that is near it brings a
 * megabyte.  Whoever gets halfway through that has the rest of the object, and then each next
 * object, fetched while it works.  A transaction follows a few such streams, which end with it.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "remote/activity.h"
#include "remote/fetch.h"
#include "remote/ring.h"
#include "s3/client.h"

#define STREAMS 4
#define NEAR ((uint32) 256 * 1024)
#define FIRST_REACH ((uint32) 1024 * 1024)

/* Nearly every object is smaller. */
#define NEXT_OBJECT_REACH (SKV_OBJECT_GOAL + FIRST_REACH)

typedef struct Window
{
	SkvS3Request *request; /* NULL if there is no window */
	SkvObjectName object;
	uint32 start;
	uint32 end;
	bool guessed; /* no stub named its object, which an offload may not have written yet */
} Window;

typedef struct Stream
{
	uint64 used; /* when; 0 if never */
	SkvObjectName object;
	SkvExtent last; /* the pack that was last asked for */
	uint32 reach;	/* of the next window, or 0 for the pack alone */
	Window now;
	Window ahead;
} Stream;

static MemoryContext memory = NULL;
static Stream streams[STREAMS];
static uint64 uses = 0;

/* The requests have ended with their memory. */
static void
forget_streams(void *unused)
{
	memory = NULL;
	memset(streams, 0, sizeof(streams));
}

static void
begin_streams(void)
{
	static MemoryContextCallback callback = {.func = forget_streams};

	memory = AllocSetContextCreate(TopTransactionContext, "securekv windows", ALLOCSET_SMALL_SIZES);
	MemoryContextRegisterResetCallback(memory, &callback);
}

void
skv_remote_forget(void)
{
	if (memory != NULL)
		MemoryContextDelete(memory);
}

static uint32
end_of(const SkvExtent *extent)
{
	return extent->offset + extent->length;
}

static bool
covers(const Window *window, const SkvStub *stub)
{
	return window->request != NULL && window->start <= stub->extent.offset &&
		   end_of(&stub->extent) <= window->end && skv_same_object(&window->object, &stub->object);
}

static void
close_window(Window *window)
{
	if (window->request != NULL)
		skv_s3_close(window->request);
	window->request = NULL;
}

static void
open_window(Window *window, const char *store, Window wanted)
{
	MemoryContext caller = MemoryContextSwitchTo(memory);

	close_window(window);
	wanted.request = skv_s3_start_get((SkvS3Place){.store = store,
												   .object = wanted.object.text,
												   .offset = wanted.start,
												   .len = wanted.end - wanted.start,
												   .at_most = true});
	*window = wanted;
	MemoryContextSwitchTo(caller);
}

/* Whether one pack comes soon after another: in its object, or at the start of any other. */
static bool
follows(const SkvExtent *earlier, const SkvExtent *later, bool same_object)
{
	if (same_object)
		return later->offset > earlier->offset && later->offset <= end_of(earlier) + NEAR;
	return earlier->object_size - end_of(earlier) + later->offset <= NEAR;
}

/* 1 if the pack comes soon after the stream's last, -1 if shortly before it, else 0. */
static int
direction_from(const Stream *stream, const SkvStub *stub)
{
	bool same_object = skv_same_object(&stream->object, &stub->object);

	if (stream->used == 0)
		return 0;
	if (follows(&stream->last, &stub->extent, same_object))
		return 1;
	return follows(&stub->extent, &stream->last, same_object) ? -1 : 0;
}

/* How well a pack suits a stream.  Of those that it does not suit, a scan is the last to give way.
 */
static int
fitness(const Stream *stream, const SkvStub *stub)
{
	if (covers(&stream->now, stub) || covers(&stream->ahead, stub))
		return 5;
	if (direction_from(stream, stub) == 0)
		return stream->reach == 0;
	if (skv_same_object(&stream->object, &stub->object))
		return 4;
	return stream->ahead.request == NULL ? 2 : 0;
}

static Stream *
choose_stream(const SkvStub *stub)
{
	Stream *best = streams;

	for (Stream *stream = streams + 1; stream < streams + STREAMS; stream++)
	{
		int margin = fitness(stream, stub) - fitness(best, stub);

		if (margin > 0 || (margin == 0 && stream->used < best->used))
			best = stream;
	}
	return best;
}

static void
request_pack(Stream *stream, const SkvStub *stub, int flags)
{
	const SkvExtent *extent = &stub->extent;
	int direction = direction_from(stream, stub);
	Window window = {.object = stub->object, .start = extent->offset, .end = end_of(extent)};

	stream->reach = direction == 0 ? 0 : stream->reach == 0 ? FIRST_REACH : SKV_OBJECT_LIMIT;
	if (flags & SKV_FETCH_SPAN)
	{
		window.start = extent->span_offset;
		window.end = extent->span_offset + extent->span_length;
	}
	if (direction < 0 || extent->object_size <= stream->reach)
		window.start -= Min(window.start, stream->reach);
	if (direction > 0 || extent->object_size <= stream->reach)
		window.end = Min(window.end + stream->reach, extent->object_size);
	close_window(&stream->ahead);
	open_window(&stream->now, stub->store, window);
}

/* A window ends anywhere, so the next in the same object starts where a pack is known to. */
static void
read_ahead(Stream *stream, const SkvStub *stub)
{
	const SkvExtent *extent = &stub->extent;
	const Window *now = &stream->now;

	if (stream->reach == 0 || stream->ahead.request != NULL || direction_from(stream, stub) <= 0 ||
		(stream->reach == FIRST_REACH && end_of(extent) - now->start < (now->end - now->start) / 2))
		return;
	if (now->end < extent->object_size)
		open_window(&stream->ahead, stub->store,
					(Window){NULL, stub->object, end_of(extent), extent->object_size, false});
	else if (extent->continued)
		open_window(
			&stream->ahead, stub->store,
			(Window){NULL, skv_next_object_name(&stub->object), 0, NEXT_OBJECT_REACH, true});
}

/* A window that has failed is not kept, so the next try asks the store again. */
static SkvPack *
open_in_window(Window *window, const SkvStub *stub, MemoryContext context)
{
	uint32 offset = stub->extent.offset - window->start;
	SkvPack *pack = NULL;
	SkvS3Failure failure;
	SkvBytes bytes;

	while (!skv_s3_finish(window->request, &bytes, &failure))
	{
		close_window(window);
		if (!window->guessed || failure.fault == SKV_S3_UNAVAILABLE)
			skv_s3_raise(&failure);
		window->guessed = false;
		open_window(window, stub->store, *window);
	}
	if (offset + stub->extent.length <= bytes.len)
		pack = skv_stub_open(stub, bytes.data + offset, context);
	if (pack == NULL)
	{
		close_window(window);
		skv_stub_mismatch(stub);
	}
	skv_ring_put(stub, bytes.data + offset);
	return pack;
}

SkvPack *
skv_remote_open(const SkvStub *stub, int flags, MemoryContext context)
{
	SkvPack *pack = NULL;
	Stream *stream;

	if (memory == NULL)
		begin_streams();
	stream = choose_stream(stub);
	if (!covers(&stream->now, stub) && covers(&stream->ahead, stub))
	{
		close_window(&stream->now);
		stream->now = stream->ahead;
		stream->ahead.request = NULL;
		stream->reach = SKV_OBJECT_LIMIT;
	}

	if (covers(&stream->now, stub))
		read_ahead(stream, stub);
	else if ((flags & SKV_FETCH_AFRESH) || (pack = skv_ring_open(stub, context)) == NULL)
		request_pack(stream, stub, flags);
	if (pack == NULL)
		pack = open_in_window(&stream->now, stub, context);

	stream->used = ++uses;
	stream->object = stub->object;
	stream->last = stub->extent;
	skv_s3_advance();
	skv_count_remote_read();
	return pack;
}
