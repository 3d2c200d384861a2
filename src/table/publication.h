/*
 * publication.h
 *		Refusing what logical replication could not follow.
 */
#ifndef SKV_TABLE_PUBLICATION_H
#define SKV_TABLE_PUBLICATION_H

#include "utils/relcache.h"

/* Raises an error if the table lacks logical = on, and a publication covers it by any route. */
extern void skv_refuse_published(Oid table);

/* The same for a writer, at next to no cost when none does. */
extern void skv_refuse_published_write(Relation table);

/* Refuses the drop of a relation if it is the keyring, without which a slot would be stuck. */
extern void skv_refuse_to_strand_slots(Oid relid);

#endif
