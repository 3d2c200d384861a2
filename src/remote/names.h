/*
 * names.h
 *		The names of objects: FAMILY/WRITER/GENERATION-RUN-SERIAL, in hexadecimal.
 *
 * The family is a database with its clones and copies, and the writer is one database of one
 * server (K4).  Both are labels under the lasting secret.
 */
#ifndef SKV_REMOTE_NAMES_H
#define SKV_REMOTE_NAMES_H

#define SKV_PART_DIGITS 16
#define SKV_SERIAL_DIGITS 8
#define SKV_OBJECT_NAME_LENGTH (4 * (SKV_PART_DIGITS + 1) + SKV_SERIAL_DIGITS)

typedef struct SkvObjectName
{
	char text[SKV_OBJECT_NAME_LENGTH + 1];
} SkvObjectName;

typedef struct SkvNamePart
{
	char text[SKV_PART_DIGITS + 1];
} SkvNamePart;

/* This database's family. */
extern SkvNamePart skv_family_name(void);

/* The writer that a database of this family would be on this server. */
extern SkvNamePart skv_writer_name(Oid database);

/* The name of the first object of a new run. */
extern SkvObjectName skv_first_object_name(void);

/* The name that follows in its run. */
extern SkvObjectName skv_next_object_name(const SkvObjectName *name);

/* Copies a name; false if it is not of this form. */
extern bool skv_parse_object_name(const char *text, SkvObjectName *name);

/* Who wrote an object, and the newest generation when its run began. */
extern SkvNamePart skv_object_writer(const SkvObjectName *name);
extern uint64 skv_object_generation(const SkvObjectName *name);

static inline bool
skv_same_object(const SkvObjectName *a, const SkvObjectName *b)
{
	return memcmp(a->text, b->text, SKV_OBJECT_NAME_LENGTH) == 0;
}

#endif
