/*
 * losses.h
 *		Noticing the tables that lose a file or a column, which then awaits erasure.
 */
#ifndef SKV_MAINTAIN_LOSSES_H
#define SKV_MAINTAIN_LOSSES_H

#include "access/xact.h"
#include "catalog/objectaccess.h"

/* Hears of drops, truncations and rewrites. */
extern void skv_losses_on_access(ObjectAccessType access, Oid class, Oid object, const void *arg);

/* Has them noted before the commit. */
extern void skv_losses_at_transaction(XactEvent event);

#endif
