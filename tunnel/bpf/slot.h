// Jacks and their outputs, which a data plane's XDP program may read too.
#pragma once

#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <bpf/bpf_helpers.h>

#define READ_ONCE(x) (*(volatile typeof(x) *)&(x))

enum limit {
	LIMIT_SLOTS = 4096,
	LIMIT_NIC_JACKS = 64,
	// Debian's kernel refuses a tap a queue of 32,768 or more.
	LIMIT_HELD_FRAMES = 30000,
};

// An output is one word, so that one store changes it: an IPv4 address above
// a GRE key or, as no host has these addresses, one of these above an ifindex.
enum target {
	TARGET_NOWHERE,
	TARGET_JACK,
	TARGET_SEGMENT,
};

// The part that a jack plays on its segment.
enum role {
	ROLE_NONE,
	ROLE_OWNER,
	ROLE_MERGING,  // source: takes frames from the segment and from the target
	ROLE_YIELDING, // source: the same, and speaks through the target
	ROLE_RETIRED,  // source: takes frames from the target alone
	ROLE_STANDBY,  // target: deaf and mute
	ROLE_RELAYING, // target: passes what it hears to the source
};

// What takes the frames at a jack's far end; see FarEnd.
enum far_end {
	FAR_END_STACK,
	FAR_END_TC,
	FAR_END_XDP,
};

#define KIND_UNDERLAY 4

// Slots are mapped into the agent's memory and changed a word at a time.
// Updating a hash map instead would recycle an element under its readers.
struct slot {
	__u64 output;
	__u64 partner;  // an output
	__u64 hold;     // HOLD_OPEN, and the number of frames queued
	__u64 released; // how many of those have left the queue
	__u64 overflow;
	__u64 dropped;
	__u64 awaited; // the nonce of an announcement, until it is heard
	__u32 ifindex;
	__u32 role;
	__u32 tap;  // the hold queue's ifindex
	__u32 nic;  // the segment's slot; 0 on a bridge
	__u32 next; // the list of a NIC's jacks, which starts at the NIC
	__u8 mac[ETH_ALEN];
	// These four are for an agent that adopts the panel.
	__u8 kind;
	__u8 undo;
	__u32 segment; // its ifindex
	__u8 label[164];
	__u32 far_end;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, LIMIT_SLOTS);
	__type(key, __u32);
	__type(value, struct slot);
} vroom1_slots SEC(".maps");

// From ifindex to slot.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(max_entries, LIMIT_SLOTS);
	__type(key, __u32);
	__type(value, __u32);
} vroom1_links SEC(".maps");

volatile const __u32 underlay_address;

static __always_inline struct slot *slot_at(__u32 n)
{
	return n ? bpf_map_lookup_elem(&vroom1_slots, &n) : NULL;
}

// A link has its home slot unless that was taken, which spares most frames a hash.
static __always_inline __u32 slot_of_link(__u32 ifindex)
{
	__u32 home = ifindex % LIMIT_SLOTS, *n;
	const struct slot *s = slot_at(home);

	if (s && READ_ONCE(s->ifindex) == ifindex && s->kind != KIND_UNDERLAY)
		return home;
	n = bpf_map_lookup_elem(&vroom1_links, &ifindex);
	return n ? *n : 0;
}

static __always_inline bool same_mac(const __u8 *a, const __u8 *b)
{
	const __u16 *x = (const __u16 *)a, *y = (const __u16 *)b;

	return !((x[0] ^ y[0]) | (x[1] ^ y[1]) | (x[2] ^ y[2]));
}

// takes_at_once reports whether a unicast frame from a jack's segment needs none
// of the work of vroom_to_jack.
static __always_inline bool takes_at_once(const struct slot *jack, const struct ethhdr *eth)
{
	return READ_ONCE(jack->role) == ROLE_OWNER && !same_mac(eth->h_source, jack->mac);
}
