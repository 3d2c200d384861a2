/*
 * pile.h
 *		Everything sealed, and every key and salt, that the input files hold.
 *
 * What is sealed is filed by block number alone.  A WAL patch does not name its
 * file's id, and a key is tried on its block of every file.
 */
#ifndef FORENSIC_PILE_H
#define FORENSIC_PILE_H

#include "cipher.h"

#define PAGE_SIZE 8192
#define ID_SIZE 16
#define NODE_HEADER_SIZE 4
#define ITEM_HEADER_SIZE 10
#define GENERATION_SIZE (ID_SIZE + 8)

typedef struct DeletableKey
{
	uint8_t key[KEY_SIZE];
	uint64_t generation;
} DeletableKey;

/* The keyring's row for the start of a generation. */
typedef struct Generation
{
	uint8_t keyring[ID_SIZE];
	uint64_t number;
	uint8_t salt[KEY_SIZE];
	uint8_t check[KEY_SIZE];
} Generation;

typedef struct Root
{
	uint8_t generation[GENERATION_SIZE];
	uint8_t wrapped[WRAPPED_SIZE];
} Root;

typedef struct Slot
{
	uint32_t child;
	uint8_t wrapped[WRAPPED_SIZE];
} Slot;

typedef struct Item
{
	Bytes stored;		 /* header, nonce, ciphertext and tag, or the front of them */
	const uint8_t *node; /* its node's header, or NULL if it came from a patch */
	int number;			 /* in that node */
	bool opened;
} Item;

typedef struct Block
{
	uint32_t number;
	List slots;
	List items;
	List nodes; /* the headers that its nodes have had */
} Block;

typedef struct Pile
{
	List deletable_keys;
	List generations;
	List file_ids;
	List roots;
} Pile;

extern Pile pile;

/* What has been filed under a block number. */
extern Block *pile_block(uint32_t number);

/* Searches any bytes for key files and rows of a keyring. */
extern void pile_add_bytes(Bytes bytes);

/* Takes in a page if it is one of securekv's. */
extern void pile_add_page(const uint8_t page[PAGE_SIZE]);

/* Takes in bytes that a WAL record wrote at an offset of an existing page. */
extern void pile_add_patch(uint32_t block, size_t offset, Bytes bytes);

/* Adds a key unless it is known. */
extern void pile_add_deletable_key(const uint8_t *key, uint64_t generation);

#endif
