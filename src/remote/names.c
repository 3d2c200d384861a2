/*
 * names.c
 *		Making and reading the names of objects.
 *
 * A server is known as it is to the key directory: by where it is, and by the identity of its data
 * directory.  A snapshot of its disk has both, but starts with a recovery, and so a new lineage.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "base/scratch.h"
#include "cascade/lineage.h"
#include "crypto/random.h"
#include "crypto/secret.h"
#include "keyring/keyring.h"
#include "keystore/directory.h"
#include "remote/names.h"

#define PART_AT(number) ((size_t) (number) * (SKV_PART_DIGITS + 1))
#define WRITER_AT PART_AT(1)
#define GENERATION_AT PART_AT(2)
#define SERIAL_AT PART_AT(4)

typedef struct Writer
{
	uint8 place[SKV_OWNER_SIZE];
	SkvFileIdentity data_directory;
	Oid database;
	uint64 lineage;
} Writer;

StaticAssertDecl(sizeof(Writer) == SKV_OWNER_SIZE + 24, "it has no padding");

static SkvNamePart
label(const char *purpose, SkvBytes context)
{
	MemoryContext caller = skv_enter_scratch();
	SkvKey *key = skv_secret_alloc(CurrentMemoryContext, sizeof(SkvKey));
	SkvNamePart part = {0};

	skv_keyring_lasting_secret(key);
	skv_derive_key(key, purpose, context, key);
	hex_encode((const char *) key->bytes, SKV_PART_DIGITS / 2, part.text);
	skv_leave_scratch(caller);
	return part;
}

SkvNamePart
skv_family_name(void)
{
	return label("securekv object family", skv_bytes("", 0));
}

SkvNamePart
skv_writer_name(Oid database)
{
	Writer writer = {.database = database, .lineage = skv_lineage()};
	SkvEntryStatus self;

	skv_directory_sign(&self);
	memcpy(writer.place, self.owner, sizeof(writer.place));
	writer.data_directory = self.data_directory;
	return label("securekv object writer", skv_bytes(&writer, sizeof(writer)));
}

SkvObjectName
skv_first_object_name(void)
{
	SkvNamePart family = skv_family_name();
	SkvNamePart writer = skv_writer_name(MyDatabaseId);
	SkvObjectName name;
	unsigned long long run;

	skv_random(&run, sizeof(run));
	snprintf(name.text, sizeof(name.text), "%s/%s/%016llx-%016llx-%08x", family.text, writer.text,
			 (unsigned long long) skv_keyring_current_generation().number, run, 0);
	return name;
}

SkvObjectName
skv_next_object_name(const SkvObjectName *name)
{
	SkvObjectName next = *name;

	snprintf(next.text + SERIAL_AT, SKV_SERIAL_DIGITS + 1, "%08x",
			 (uint32) strtoul(name->text + SERIAL_AT, NULL, 16) + 1);
	return next;
}

bool
skv_parse_object_name(const char *text, SkvObjectName *name)
{
	static const char ends[] = "//--";

	for (size_t part = 0; part < sizeof(ends); part++)
	{
		size_t digits = ends[part] != '\0' ? SKV_PART_DIGITS : SKV_SERIAL_DIGITS;
		const char *start = text + PART_AT(part);

		if (strspn(start, "0123456789abcdef") != digits || start[digits] != ends[part])
			return false;
	}
	memcpy(name->text, text, sizeof(name->text));
	return true;
}

SkvNamePart
skv_object_writer(const SkvObjectName *name)
{
	SkvNamePart writer = {0};

	memcpy(writer.text, name->text + WRITER_AT, SKV_PART_DIGITS);
	return writer;
}

uint64
skv_object_generation(const SkvObjectName *name)
{
	return strtoull(name->text + GENERATION_AT, NULL, 16);
}
