/*
 * opened.c
 *		Stands in for the shared cache, as a server that has none.
 */
#include "postgres.h"

#include "keyring/keyring.h"

SkvTicket
skv_keyring_ticket(void)
{
	return (SkvTicket){NULL, 0};
}

size_t
skv_opened_find(const SkvOpenedName *name, uint8 *out, size_t capacity)
{
	return 0;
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
