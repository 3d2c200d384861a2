/*
 * opened.c
 *		Stands in for the shared cache, as a server that has none.
 */
#include "postgres.h"

#include "keyring/keyring.h"

SkvTicket
skv_keyring_ticket(void)
{
	static pg_atomic_uint64 changes;

	return (SkvTicket){&changes, 0};
}

bool
skv_opened_find_piece(const SkvOpenedName *name, size_t offset, size_t len, uint8 *out)
{
	return false;
}

bool
skv_opened_wants(const SkvOpenedName *name, size_t len)
{
	return false;
}

void
skv_opened_keep(const SkvOpenedName *name, SkvBytes bytes, SkvTicket ticket)
{
}
