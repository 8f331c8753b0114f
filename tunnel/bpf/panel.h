// The state that the programs share with the Go side, and the hops between
// programs.
#pragma once

#include <stdbool.h>
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>
#include "slot.h"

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

// What the next program is to do with a frame. It travels in skb->mark, with
// the slot of the jack concerned.
enum op {
	OP_NONE,
	OP_DELIVER, // hand it to the jack's far end
	OP_FORWARD, // the far end sent it: hold it, or send it to the output
	OP_OUTPUT,  // send it to the output, past the hold queue
	OP_PUT,     // put it on the jack's segment
	OP_RELAY,   // send it to the jack's partner in a handover
	OP_HEARD,   // merge it: the jack heard it on the segment
	OP_RELAYED, // merge it: the partner heard it
	OP_MARKER,  // send it where it says
};

#define MARK_TAG 0x76
#define HOLD_OPEN (1ULL << 63)

struct sender {
	__u32 host;
	__u32 key;
};

// From the sender of GRE to the mark that its frames get.
struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, 4 * LIMIT_SLOTS);
	__type(key, struct sender);
	__type(value, __u32);
} vroom1_senders SEC(".maps");

volatile const __u32 underlay_ifindex;
volatile const __u32 mill_ifindex;

static __always_inline __u32 mark(enum op op, __u32 slot)
{
	return MARK_TAG << 24 | op << 16 | slot;
}

static __always_inline enum op op_of(__u32 mark)
{
	return mark >> 24 == MARK_TAG ? mark >> 16 & 0xff : OP_NONE;
}

static __always_inline __u32 slot_of(__u32 mark)
{
	return mark & 0xffff;
}

static __always_inline bool same_mac(const __u8 *a, const __u8 *b)
{
	const __u16 *x = (const __u16 *)a, *y = (const __u16 *)b;

	return !((x[0] ^ y[0]) | (x[1] ^ y[1]) | (x[2] ^ y[2]));
}

static __always_inline int drop(struct slot *jack)
{
	__sync_fetch_and_add(&jack->dropped, 1);
	return TC_ACT_SHOT;
}

static __always_inline int deliver(struct __sk_buff *skb, __u32 ifindex)
{
	skb->mark = mark(OP_DELIVER, 0);
	return bpf_redirect(ifindex, 0);
}

// The mill is a veth pair with no offloads. What comes out of it has been
// segmented and summed by the kernel: it is a frame as a wire would carry it.
static __always_inline int to_mill(struct __sk_buff *skb, __u32 mark)
{
	skb->mark = mark;
	return bpf_redirect(mill_ifindex, 0);
}
