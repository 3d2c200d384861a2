/*
 * wakeup.h
 *		How sessions tell the launcher that a database may have work.
 */
#ifndef SKV_MAINTAIN_WAKEUP_H
#define SKV_MAINTAIN_WAKEUP_H

#include "access/xact.h"

#define SKV_WAKEUP_CELLS 512

/* Databases may share a cell, which only costs a needless visit. */
#define skv_wakeup_cell(database) ((database) % SKV_WAKEUP_CELLS)

#define SKV_WAKEUP_WRITTEN 0x01 /* visit it once the epoch has closed */
#define SKV_WAKEUP_URGENT 0x02	/* visit it now */

/* This process is a worker, whose own work calls for no other. */
extern bool skv_am_worker;

extern Size skv_wakeup_shmem_size(void);
extern void skv_wakeup_shmem_attach(void *memory, bool found);

/* Raises flags for this database when the transaction ends, and all but URGENT now too. */
extern void skv_wakeup(uint32 flags);

/* Makes this process the one that urgent news wakes. */
extern void skv_wakeup_listen(void);

/* Takes the flags of all cells, and says whether there were any. */
extern bool skv_wakeup_collect(uint32 flags[SKV_WAKEUP_CELLS]);

/* Raises again, once others can see its work, the flags that a transaction raised. */
extern void skv_wakeup_at_transaction(XactEvent event);

#endif
