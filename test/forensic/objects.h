/*
 * objects.h
 *		Opening the packs in objects, with the keys of the stubs that have been read.
 */
#ifndef FORENSIC_OBJECTS_H
#define FORENSIC_OBJECTS_H

#include "base.h"

/* Keeps an entry if it has the form of a stub.  Its fields lie `stride` apart. */
extern void objects_note_entry(const Bytes *fields, size_t count, size_t stride);

extern bool objects_have_stubs(void);

/* Tries every stub on a file, and prints what opens. */
extern void objects_try_file(Bytes file);

/* The packs that have opened, and those of them that doc/format.md does not explain. */
extern size_t objects_opened;
extern size_t objects_malformed;

#endif
