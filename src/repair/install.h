/*
 * install.h
 *		Putting copies in the place of damaged pages, through WAL.
 */
#ifndef SKV_REPAIR_INSTALL_H
#define SKV_REPAIR_INSTALL_H

#include "repair/losses.h"

/* Adds pages of zeros to a file that ends before a page for which there is a copy. */
extern void skv_lengthen_file(const SkvRepair *repair, Relation rel);

/* Mends each page of a relation for which there is a copy. */
extern void skv_install_copies(const SkvRepair *repair, Relation rel);

/* Has every session, this one at once, forget what it knows of a relation's file. */
extern void skv_forget_file(Relation rel);

/* Has each session give up its notes of dead entries, if version tuples were mended. */
extern void skv_announce_versions(const SkvRepair *repair);

#endif
