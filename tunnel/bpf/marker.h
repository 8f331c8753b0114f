// Markers follow the frames in a tunnel to its far end, and come back.
#pragma once

#include "panel.h"

// The first eight bytes of a marker, and of the padding of an announcement:
// a locally administered MAC address and two bytes more.
#define MAGIC 0x0276726f6f6d0001ULL

struct marker {
	__be64 magic;
	__u8 rest_of_source[4];
	__be16 ethertype; // ETH_P_MARKER
	__be16 is_echo;
	__be64 nonce;
	__be64 output;
};

#define ETH_P_MARKER 0x88b6 // IEEE 802 local experimental 2

// From the nonce of a drain in progress to the number of its echoes.
struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, 4 * LIMIT_SLOTS);
	__type(key, __u64);
	__type(value, __u32);
} vroom1_echoes SEC(".maps");

static __always_inline bool parse_marker(struct __sk_buff *skb, __u32 offset, struct marker *m)
{
	return !bpf_skb_load_bytes(skb, offset, m, sizeof(*m)) &&
	       m->magic == bpf_cpu_to_be64(MAGIC) && m->ethertype == bpf_htons(ETH_P_MARKER);
}

static __always_inline int count_echo(const struct marker *m)
{
	__u64 nonce = bpf_be64_to_cpu(m->nonce);
	__u32 *echoes = bpf_map_lookup_elem(&vroom1_echoes, &nonce);

	if (echoes)
		__sync_fetch_and_add(echoes, 1);
	return TC_ACT_STOLEN;
}
