/*
 * wal.h
 *		Taking pages and patches out of WAL, whether or not it could be replayed.
 */
#ifndef FORENSIC_WAL_H
#define FORENSIC_WAL_H

#include "base.h"

/* Keeps a copy of a file's pages of WAL, and says whether it has any. */
extern bool wal_add_file(Bytes file);

/* Puts all that the kept pages hold on the pile. */
extern void wal_finish(void);

#endif
