// The FIB is one array of cells, which the agent writes in place. Cell 0 is the
// header, so 0 also stands for no cell. The layouts are mirrored in ../cells.go.
#pragma once

#include "acl.h"
#include "slot.h"

#define CELL_BYTES 128

#define STRIDE 4
#define CHILD 0x80000000
#define LEAF_VALUE 0x00ffffff
// A leaf's value is an action below this, and otherwise the cell of a group.
#define FIRST_CELL 16

#define HOPS_PER_CELL 7
#define MAX_HOPS 64
#define MAX_RULES 256

// Those of package dataplane.
enum action { ACTION_FORWARD, ACTION_LOCAL, ACTION_BLACKHOLE, ACTION_UNREACHABLE, ACTION_PROHIBIT, ACTION_THROW, ACTION_SLOW_PATH };

struct header {
	// The first rule of IPv4, and of IPv6.
	__u32 rules[2];
	__u32 tables;
};

struct rule {
	__u32 next;
	__u32 action, root;
	// Zero for any.
	__u32 wire;
	__u32 has_selector;
	struct selector selector;
};

// A node of a trie stands for a prefix, and sorts by the next STRIDE bits.
struct node {
	// In a root, the number of routes ever deleted.
	__u32 deletions;
	// The leaf that would be in the parent's slot, were this node not there.
	__u32 cover;
	__u32 shorter[14];
	// A child, a leaf, or 0 to fall back on the last cover.
	__u32 slots[1 << STRIDE];
};

// A group stays in its cell, so its paths can change under its routes.
struct group {
	__u32 id, paths;
};

// The destination is on the link; or the gateway's MAC is known; or it is not.
enum { HOP_CONNECTED, HOP_RESOLVED, HOP_UNRESOLVED };

struct hop {
	// It takes the flows whose hash is at most this, and above the last hop's.
	__u32 bound;
	__u32 wire;
	__u16 mac[3];
	__u16 kind;
};

struct paths {
	__u32 next;
	__u32 action, mtu;
	struct hop hops[HOPS_PER_CELL];
};

struct cells {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE | BPF_F_INNER_MAP);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, CELL_BYTES);
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, 1);
	__type(key, __u32);
	__array(values, struct cells);
} fib SEC(".maps");

static __always_inline void *open_cells(void)
{
	__u32 zero = 0;

	return bpf_map_lookup_elem(&fib, &zero);
}

static __always_inline void *cell(void *cells, __u32 index)
{
	return bpf_map_lookup_elem(cells, &index);
}
