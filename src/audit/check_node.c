/*
 * check_node.c
 *		Checking one node of a pack tree by itself.
 */
#include "postgres.h"

#include "common/hashfn.h"

#include "audit/check_node.h"

bool
skv_same_fields(SkvRef a, SkvRef b, int nfields)
{
	for (int i = 0; i < nfields; i++)
		if (!skv_same_field(skv_ref_field(a, i), skv_ref_field(b, i)))
			return false;
	return true;
}

uint64
skv_fingerprint(const SkvField *fields, int count)
{
	uint64 hash = 1;

	for (int i = 0; i < count; i++)
		hash = fields[i].data == NULL
				   ? hash_bytes_uint32_extended(i, hash)
				   : hash_bytes_extended(fields[i].data, (int) fields[i].len, hash);
	return hash;
}

int
skv_compare_refs(SkvTree *tree, SkvRef a, SkvRef b)
{
	SkvField key[SKV_MAX_KEY_FIELDS];

	skv_ref_fields(b, tree->nkeys, key);
	return skv_compare_ref(tree, a, key, tree->nkeys);
}

/* Raises an error at the first item that is damaged. */
static void
decode_node(SkvFile *file, SkvNode *node)
{
	for (int number = 1; number <= node->npacks + node->nsingles; number++)
	{
		SkvRef ref = {skv_node_item(node, file, number), 0};
		int count = skv_pack_count(ref.pack);

		if (count == 0 || (number > node->npacks && count > 1))
			skv_page_corrupt(file, node->name.block,
							 psprintf("Its item %d has %d entries.", number, count));
		for (int column = 0; column < ref.pack->ncolumns; column++)
			(void) skv_ref_field(ref, column);
		for (; ref.row < count; ref.row++)
			if (skv_ref_nfields(ref) < node->header.nkeys + (node->header.level > 0))
				skv_page_corrupt(file, node->name.block,
								 psprintf("An entry of its item %d lacks a field.", number));
	}
}

SkvRefs
skv_check_node(SkvFaults *faults, SkvTree *tree, SkvNode *node)
{
	SkvSite site = skv_site(tree->file->rel, node->name.block);
	SkvRefs entries;

	decode_node(tree->file, node);
	for (int i = 0; i < node->npacks; i++)
		if (!skv_same_fields(skv_node_pack_id(node, i), (SkvRef){node->items[1 + i].pack, 0},
							 tree->nkeys))
			skv_report_fault(faults, site,
							 "The packID of its item %d is not that pack's first key.", 1 + i);

	/* An inner node's first separator is never compared, and must keep no key (E3). */
	entries = skv_node_refs(tree, node);
	for (int i = 0; node->header.level > 0 && i < tree->nkeys; i++)
		if (skv_ref_field(entries.refs[0], i).data != NULL)
			skv_report_fault(faults, site, "Its first separator holds a key.");
	for (int i = node->header.level > 0 ? 2 : 1; i < entries.count; i++)
		if (skv_compare_refs(tree, entries.refs[i - 1], entries.refs[i]) >= 0)
			skv_report_fault(faults, site, "Its keys are out of order.");
	return entries;
}
