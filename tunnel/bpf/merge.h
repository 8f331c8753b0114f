// During a handover a frame may reach the source twice: from the segment, and
// relayed by the target. A balance is kept for each distinct frame, up for the
// one and down for the other, and a copy that pays a balance off is dropped.
#pragma once

#include "panel.h"

#define BUCKETS 4096
#define WAYS 8

// Enough to take in the transport checksum, which stands for the rest.
#define DIGEST_BYTES 256

// In ticks of about a microsecond: how long a frame waits for its twin, and
// how long it does so if the same bytes come again. The second keeps hellos,
// which are all alike, from running up a balance on one side.
#define PATIENCE 500000
#define PATIENCE_IF_REPEATED 20000

struct account {
	__u64 digest;
	__u32 updated;
	__s32 balance;
};

struct bucket {
	struct bpf_spin_lock lock;
	struct account accounts[WAYS];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, BUCKETS);
	__type(key, __u32);
	__type(value, struct bucket);
} vroom1_merge SEC(".maps");

static __always_inline __u64 digest_of(struct __sk_buff *skb, __u32 slot)
{
	__u64 words[DIGEST_BYTES / 8] = {};
	__u64 length = skb->len, taken = length;

	if (taken > DIGEST_BYTES)
		taken = DIGEST_BYTES;
	asm volatile("" : "+r"(taken)); // keeps the bounds on the register that is passed
	if (taken >= ETH_HLEN) // Linux 6.1 learns nothing from a test against 0
		bpf_skb_load_bytes(skb, 0, words, taken);

	// One copy may have crossed a wire, and been padded.
	if (length < ETH_ZLEN)
		length = ETH_ZLEN;

	__u64 h = (__u64)slot << 48 | length << 16 | (skb->vlan_present ? skb->vlan_tci & 0xfff : 0);

	for (int i = 0; i < DIGEST_BYTES / 8; i++) {
		h *= 0x9e3779b97f4a7c15ULL;
		h ^= h >> 32;
		h += words[i];
	}
	h *= 0x9e3779b97f4a7c15ULL;
	return h ^ h >> 32;
}

// side is 1 or -1.
static __always_inline bool is_first_copy(struct __sk_buff *skb, __u32 slot, int side)
{
	__u64 digest = digest_of(skb, slot);
	__u32 index = digest % BUCKETS, now = bpf_ktime_get_ns() >> 10;
	struct bucket *b = bpf_map_lookup_elem(&vroom1_merge, &index);
	__u32 way = 0, oldest = 0;
	bool first;

	if (!b)
		return true;

	bpf_spin_lock(&b->lock);
	for (int i = 0; i < WAYS; i++) {
		struct account *a = &b->accounts[i];
		// Another CPU may have read the clock later and locked sooner.
		__u32 age = a->balance ? now + PATIENCE - a->updated : ~0U;

		if (a->digest == digest) {
			way = i;
			break;
		}
		if (age > oldest) {
			oldest = age;
			way = i;
		}
	}

	struct account *a = &b->accounts[way % WAYS];
	__u32 age = now + PATIENCE - a->updated;

	first = a->digest != digest || age > 2 * PATIENCE || a->balance * side >= 0;
	if (first) {
		if (a->digest != digest || age > PATIENCE + PATIENCE_IF_REPEATED)
			a->balance = 0;
		a->digest = digest;
		a->updated = now;
	}
	a->balance += side;
	bpf_spin_unlock(&b->lock);
	return first;
}
