// The longest match in one table.
#pragma once

#include "cells.h"

// walk returns the leaf's value, and above it the depth at which it was found.
static __always_inline __u32 walk(void *cells, const struct node *node, const struct packet *p)
{
	__u64 high = (__u64)bpf_ntohl(p->to[0]) << 32 | bpf_ntohl(p->to[1]);
	__u64 low = (__u64)bpf_ntohl(p->to[2]) << 32 | bpf_ntohl(p->to[3]);
	__u32 best = 0;

#pragma nounroll
	for (__u32 depth = 0; depth < 128 / STRIDE && node; depth++) {
		__u32 cover = READ_ONCE(node->cover), slot = READ_ONCE(node->slots[high >> (64 - STRIDE)]);

		if (cover)
			best = (cover & LEAF_VALUE) | depth << 24;
		if (!(slot & CHILD))
			return slot ? (slot & LEAF_VALUE) | (depth + 1) << 24 : best;
		node = cell(cells, slot & ~CHILD);
		high = high << STRIDE | low >> (64 - STRIDE);
		low <<= STRIDE;
	}
	return best;
}

// A walk can pass a prefix just before it is added, and reach a longer one just
// after that is deleted, and so miss both. A second walk finds the first.
__noinline __u32 walk_again(__u32 root, const struct packet *p, __u32 first)
{
	void *cells = open_cells();
	__u32 second = cells && p ? walk(cells, cell(cells, root), p) : 0;

	return second >> 24 >= first >> 24 && second ? second : first;
}

// longest_match returns a leaf's value, or 0.
__noinline __u32 longest_match(__u32 root, const struct packet *p)
{
	void *cells = open_cells();
	const struct node *node = cells ? cell(cells, root) : NULL;
	__u32 deletions, found;

	if (!node || !p)
		return 0;
	deletions = READ_ONCE(node->deletions);
	found = walk(cells, node, p);
	if (READ_ONCE(node->deletions) != deletions)
		found = walk_again(root, p, found);
	return found & LEAF_VALUE;
}
