/*
 * parcel.c
 *		Keys on their way to another server.
 *
 * Unlike an export, a parcel has no passphrase that would travel beside it.  Each
 * side draws a P-256 key and forgets it, so a record of the traffic or of the
 * statements opens nothing, and postpones no erasure.  Who is at the other end is
 * for the connection to prove.  Both servers have one architecture, since one
 * replays the other's WAL.
 */
#include "postgres.h"

#include "utils/builtins.h"

#include "crypto/ephemeral.h"
#include "crypto/secret.h"
#include "keystore/parcel.h"

#define REQUEST_PREFIX "securekv-request-1:"
#define REPLY_PREFIX "securekv-reply-1:"

typedef struct Request
{
	uint8 keyring_id[SKV_ENTRY_KEYRING_ID_SIZE];
	uint8 receiver[SKV_EPHEMERAL_POINT_SIZE];
} Request;

typedef struct Reply
{
	uint8 sender[SKV_EPHEMERAL_POINT_SIZE];
	uint8 sealed[sizeof(SkvParcel) + SKV_SEAL_OVERHEAD];
} Reply;

StaticAssertDecl(sizeof(SkvParcel) == 6536, "the prefixes name this layout");

/* This session's last request, and its private half until a reply is opened. */
static Request last_request;
static SkvKey *awaited;

static char *
to_text(const char *prefix, const void *bytes, size_t len)
{
	char *digits = palloc0(2 * len + 1);

	hex_encode(bytes, len, digits);
	return psprintf("%s%s", prefix, digits);
}

static void
refuse_text(void)
{
	ereport(ERROR, (errcode(ERRCODE_INVALID_TEXT_REPRESENTATION),
					errmsg("invalid request or reply for a securekv key"),
					errhint("Give the whole text that the other server returned.")));
}

static void
from_text(const char *prefix, const char *text, void *bytes, size_t len)
{
	size_t skip = strlen(prefix);

	if (strncmp(text, prefix, skip) != 0 || strlen(text + skip) != 2 * len ||
		strspn(text + skip, "0123456789abcdef") != 2 * len)
		refuse_text();
	hex_decode(text + skip, 2 * len, bytes);
}

/* The key that seals the parcel, from either side's private key and the other's public one. */
static SkvKey *
agree(const SkvKey *ours, const uint8 *theirs, const Request *request, const Reply *reply)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	uint8 transcript[sizeof(Request) + SKV_EPHEMERAL_POINT_SIZE];

	if (!skv_ephemeral_agree(ours, theirs, key))
		refuse_text();
	memcpy(transcript, request, sizeof(Request));
	memcpy(transcript + sizeof(Request), reply->sender, SKV_EPHEMERAL_POINT_SIZE);
	skv_derive_key(key, "securekv parcel", skv_bytes(transcript, sizeof(transcript)), key);
	return key;
}

char *
skv_parcel_request(const uint8 *keyring_id)
{
	if (awaited == NULL)
		awaited = skv_key_alloc();
	memcpy(last_request.keyring_id, keyring_id, sizeof(last_request.keyring_id));
	skv_ephemeral_draw(awaited, last_request.receiver);
	return to_text(REQUEST_PREFIX, &last_request, sizeof(last_request));
}

char *
skv_parcel_seal(const uint8 *keyring_id, const char *request, const SkvParcel *parcel)
{
	SkvKey *once = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	Reply *reply = palloc(sizeof(Reply));
	Request asked;

	from_text(REQUEST_PREFIX, request, &asked, sizeof(asked));
	if (memcmp(asked.keyring_id, keyring_id, sizeof(asked.keyring_id)) != 0)
		ereport(ERROR, (errcode(ERRCODE_INVALID_PARAMETER_VALUE),
						errmsg("the request is for the securekv key of another database"),
						errhint("Ask a server of which the requester is a physical copy.")));
	skv_ephemeral_draw(once, reply->sender);
	skv_seal(agree(once, asked.receiver, &asked, reply), skv_bytes(NULL, 0),
			 skv_bytes(parcel, sizeof(*parcel)), reply->sealed);
	return to_text(REPLY_PREFIX, reply, sizeof(*reply));
}

static SkvKey *
take_awaited(void)
{
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));

	if (awaited == NULL)
		ereport(ERROR, (errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
						errmsg("this session awaits no securekv key"),
						errhint("Each reply needs a request of its own, from the same session.")));
	*key = *awaited;
	skv_key_free(awaited);
	awaited = NULL;
	return key;
}

SkvParcel *
skv_parcel_open(const uint8 *keyring_id, const char *reply)
{
	SkvParcel *parcel = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvParcel));
	const SkvKey *key = take_awaited();
	Request asked = last_request;
	Reply *got = palloc(sizeof(Reply));

	/* If the extension was made anew since the request, this keeps the reply shut. */
	memcpy(asked.keyring_id, keyring_id, sizeof(asked.keyring_id));
	from_text(REPLY_PREFIX, reply, got, sizeof(*got));
	if (!skv_open(agree(key, got->sender, &asked, got), skv_bytes(NULL, 0),
				  skv_bytes(got->sealed, sizeof(got->sealed)), (uint8 *) parcel) ||
		parcel->keys.count < 1 || parcel->keys.count > SKV_MAX_HELD_KEYS ||
		parcel->formula[SKV_FORMULA_MAX_LENGTH] != '\0')
		refuse_text();
	return parcel;
}
