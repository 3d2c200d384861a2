/*
 * seal.c
 *		The cryptography of a node's items.
 *
 * A full pack's label is a PRF of its packID under a key of that page alone.  Once
 * the page's key is gone, its old labels can confirm no guess at a key.  No reader
 * could ask for any other item by label, as the directory does not list it; so
 * its label is random, which tells still less and costs a put nothing.
 */
#include "postgres.h"

#include "cascade/keys.h"
#include "crypto/prf.h"
#include "crypto/random.h"
#include "pack/pack.h"
#include "tree/seal.h"

void
skv_sealer_bind(SkvSealer *sealer, const SkvFile *file, BlockNumber block, SkvNodeHeader node)
{
	memset(&sealer->binding, 0, sizeof(sealer->binding));
	memcpy(sealer->binding.file_id, file->id, SKV_FILE_ID_SIZE);
	sealer->binding.block = block;
	sealer->binding.node = node;
}

void
skv_derive_seal_key(const SkvKey *page_key, SkvKey *out)
{
	skv_derive_key(page_key, "securekv seal", skv_bytes("", 0), out);
}

void
skv_derive_label_key(const SkvKey *page_key, SkvKey *out)
{
	skv_derive_key(page_key, "securekv label", skv_bytes("", 0), out);
}

/* Whether a key opens the directory of a locked page. */
static bool
opens_page(const SkvKey *seal_key, const SkvFile *file, SkvPage page)
{
	SkvBytes contents = skv_page_contents(page);
	SkvSealer sealer = {.seal_key = seal_key};
	uint8 plain[SKV_PAGE_CAPACITY];
	SkvNodeHeader node;
	SkvItemHeader item;

	if (contents.len < sizeof(node) + SKV_ITEM_OVERHEAD)
		return false;
	memcpy(&node, contents.data, sizeof(node));
	memcpy(&item, contents.data + sizeof(node), sizeof(item));
	skv_sealer_bind(&sealer, file, page.block, node);
	return item.len <= contents.len - sizeof(node) - SKV_ITEM_OVERHEAD &&
		   skv_open_item(&sealer, 0, contents.data + sizeof(node), plain);
}

/*
 * A key page that the disk gives back stale holds an authentic key that has been
 * retired.  An append opens nothing else, and would seal a row under it.
 */
static void
derive_and_prove(const SkvFile *file, SkvPage page, const SkvKey *page_key, SkvKey *out)
{
	skv_derive_seal_key(page_key, out);
	if (!opens_page(out, file, page))
		skv_page_corrupt(file, page.block, "The seal of its item 0 is not authentic.");
}

void
skv_page_seal_key(SkvFile *file, SkvPage page, bool to_write, SkvKey *out)
{
	skv_derived_key(file, page, to_write, derive_and_prove, out);
}

static void
make_label(const SkvKey *label_key, SkvEntry id, uint8 label[SKV_LABEL_SIZE])
{
	uint8 encoded[SKV_PAGE_CAPACITY];
	uint8 digest[SKV_PRF_SIZE];
	size_t len = skv_pack_encode(&id, 1, SKV_CODEC_NONE, encoded, sizeof(encoded));

	if (len > sizeof(encoded))
		elog(ERROR, "securekv packID is larger than a page");
	skv_prf(label_key, skv_bytes(encoded, len), digest);
	memcpy(label, digest, SKV_LABEL_SIZE);
}

size_t
skv_seal_item(const SkvSealer *sealer, const SkvKey *label_key, int number,
			  const SkvPlainItem *item, uint8 *out)
{
	SkvItemBinding binding = sealer->binding;
	uint8 padded[SKV_PAGE_CAPACITY];
	SkvBytes plain = item->encoded;

	Assert(item->stored >= plain.len && item->stored <= sizeof(padded));
	if (item->stored > plain.len)
	{
		memcpy(padded, plain.data, plain.len);
		memset(padded + plain.len, 0, item->stored - plain.len);
		plain = skv_bytes(padded, item->stored);
	}
	binding.number = (uint16) number;
	binding.item.len = (uint16) plain.len;
	if (number > 0 && number <= binding.node.npacks)
		make_label(label_key, (SkvEntry){unconstify(SkvField *, item->id), binding.node.nkeys},
				   binding.item.label);
	else
		skv_random(binding.item.label, SKV_LABEL_SIZE);

	memcpy(out, &binding.item, sizeof(binding.item));
	skv_seal(sealer->seal_key, skv_bytes(&binding, sizeof(binding)), plain,
			 out + sizeof(binding.item));
	return SKV_ITEM_OVERHEAD + plain.len;
}

bool
skv_open_item(const SkvSealer *sealer, int number, const uint8 *item, uint8 *plain)
{
	SkvItemBinding binding = sealer->binding;

	binding.number = (uint16) number;
	memcpy(&binding.item, item, sizeof(binding.item));
	return skv_open(sealer->seal_key, skv_bytes(&binding, sizeof(binding)),
					skv_bytes(item + sizeof(binding.item), binding.item.len + SKV_SEAL_OVERHEAD),
					plain);
}
