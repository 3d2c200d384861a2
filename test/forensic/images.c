/*
 * images.c
 *		The images of rows that tables with logical = on leave in WAL.
 *
 * Every key is tried on every image, whatever generation that names.  One that
 * lacks its tag is decrypted all the same.  Rows are printed as bytes, since
 * nothing in WAL gives their columns' types.
 */
#include <stdio.h>
#include <stdlib.h>

#include "expand.h"
#include "images.h"
#include "pack.h"
#include "pile.h"

#define HEADER_SIZE 40
#define SALT_AT 8
#define SALT_SIZE 16
#define FILE_AT 32
#define KIND_AT 36
#define CODEC_AT 38
#define SIZES_SIZE 8
#define MAX_ROWS_SIZE ((size_t) 1 << 30)

typedef struct Image
{
	Bytes stored;
	size_t plain_len; /* were it whole */
} Image;

static List images;

void
images_add(Bytes data, size_t whole_len)
{
	size_t overhead = HEADER_SIZE + NONCE_SIZE + TAG_SIZE;

	if (data.len > HEADER_SIZE + NONCE_SIZE && whole_len >= overhead && is_new('i', data))
		list_add(&images, duplicate(&(Image){{duplicate(data.data, data.len), data.len},
											 whole_len - overhead},
									sizeof(Image)));
}

/* What does not expand is printed as it is, where lz4 leaves much to read. */
static void
print_rows(const char *place, Codec codec, Bytes opened)
{
	Reader reader = {opened, false};
	size_t size = take_integer(&reader, SIZES_SIZE / 2);
	Bytes stored = take(&reader, take_integer(&reader, SIZES_SIZE / 2));
	uint8_t *rows = codec == CODEC_LZ4 && size < MAX_ROWS_SIZE ? allocate(size + 1) : NULL;

	pack_print_raw(place, rows != NULL && expand(codec, stored, rows, size) ? (Bytes){rows, size}
																			: opened);
	free(rows);
}

static bool
try_key(const uint8_t *images_key, uint64_t generation, const Image *image)
{
	const uint8_t *header = image->stored.data;
	Bytes sealed = {header + HEADER_SIZE, image->stored.len - HEADER_SIZE};
	size_t present = sealed.len - NONCE_SIZE;
	size_t len = present < image->plain_len ? present : image->plain_len;
	uint8_t *plain = allocate(len + 1);
	uint8_t key[KEY_SIZE];
	char place[100];
	bool authentic;

	derive(images_key, "securekv image", (Bytes){header + SALT_AT, SALT_SIZE}, key);
	use_key(key);
	authentic = present == image->plain_len + TAG_SIZE &&
				unseal((Bytes){header, HEADER_SIZE}, sealed, plain);
	if (authentic || generation == integer_at(header, 8))
	{
		decrypt(sealed.data, len, plain);
		(void) snprintf(place, sizeof(place), "%s\t%u\t-1\t%u\t-1", authentic ? "image" : "torn",
						(unsigned) integer_at(header + FILE_AT, 4),
						(unsigned) integer_at(header + KIND_AT, 2));
		print_rows(place, (Codec) integer_at(header + CODEC_AT, 2), (Bytes){plain, len});
	}
	free(plain);
	return authentic;
}

static size_t
try_generation(const DeletableKey *deletable, const Generation *generation)
{
	uint8_t images_key[KEY_SIZE];
	size_t opened = 0;

	if (generation->number != deletable->generation)
		return 0;
	derive(deletable->key, "securekv images", (Bytes){generation->keyring, ID_SIZE}, images_key);
	for (size_t i = 0; i < images.count; i++)
		opened += try_key(images_key, generation->number, images.items[i]);
	return opened;
}

size_t
images_open(void)
{
	size_t opened = 0;

	for (size_t i = 0; i < pile.deletable_keys.count; i++)
		for (size_t j = 0; j < pile.generations.count; j++)
			opened += try_generation(pile.deletable_keys.items[i], pile.generations.items[j]);
	return opened;
}
