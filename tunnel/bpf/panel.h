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

static __always_inline __u32 mark_for(__u32 host, __u32 key)
{
	struct sender sender = {host, key};
	__u32 *mark = bpf_map_lookup_elem(&vroom1_senders, &sender);

	return mark ? *mark : 0;
}

// read_ethernet returns 0 if the frame has a header.
static __always_inline long read_ethernet(struct __sk_buff *skb, struct ethhdr *eth)
{
	const __u16 *data = (void *)(long)skb->data;

	if ((void *)data + ETH_HLEN > (void *)(long)skb->data_end)
		return bpf_skb_load_bytes(skb, 0, eth, ETH_HLEN);
	__builtin_memcpy((__u16 *)eth, data, ETH_HLEN);
	return 0;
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

// enter hands a frame to the program at a jack's far end, without a turn in the
// veth's queue. It works only at an ingress hook.
static __always_inline int enter(struct __sk_buff *skb, const struct slot *jack)
{
	skb->mark = 0;
	return bpf_redirect_peer(jack->ifindex, 0);
}

// The mill is a veth pair with no offloads. What comes out of it has been
// segmented and summed by the kernel: it is a frame as a wire would carry it.
static __always_inline int to_mill(struct __sk_buff *skb, __u32 mark)
{
	skb->mark = mark;
	return bpf_redirect(mill_ifindex, 0);
}
