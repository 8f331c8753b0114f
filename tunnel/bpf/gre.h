// Frames into and out of GRE, in tc.
#pragma once

#include "outer.h"
#include "panel.h"

#define PRIORITY_DATA 6    // TC_PRIO_INTERACTIVE
#define PRIORITY_CONTROL 7 // TC_PRIO_CONTROL

static __always_inline long push_tag(struct __sk_buff *skb)
{
	return bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0);
}

// No helper sets skb->protocol, but popping a tag reads it anew from the
// frame. Given one tag already pushed, this leaves the frame with none.
static __always_inline long reread_protocol(struct __sk_buff *skb)
{
	return push_tag(skb) || bpf_skb_vlan_pop(skb) || bpf_skb_vlan_pop(skb);
}

static __always_inline void prioritise(struct __sk_buff *skb, __u8 dscp)
{
	skb->mark = 0;
	skb->priority = dscp >= DSCP_CS6 ? PRIORITY_CONTROL : PRIORITY_DATA;
}

// The frame must have been through the mill.
static __always_inline long encapsulate(struct __sk_buff *skb, __u32 host, __u32 key)
{
	// bpf_redirect_neigh drops what skb->protocol does not call IP.
	bool retype = skb->vlan_present || skb->protocol != bpf_htons(ETH_P_IP);
	__u8 start[2] = {}, dscp;
	struct outer o = {};
	__u32 mtu = 0;

	bpf_skb_load_bytes(skb, ETH_HLEN, start, sizeof(start));
	dscp = dscp_of(skb->protocol, start);
	// This also moves the frame's own tag from the metadata into its bytes.
	if (retype && push_tag(skb))
		return -1;

	fill_outer(&o, skb->len, dscp, host, key);
	prioritise(skb, dscp);
	return bpf_skb_change_head(skb, OVERHEAD, 0) ||
	       bpf_skb_store_bytes(skb, 0, &o.eth, OVERHEAD, 0) ||
	       (retype && reread_protocol(skb)) ||
	       bpf_check_mtu(skb, underlay_ifindex, &mtu, 0, 0);
}

// Reports whether a frame from a jack has been through encapsulate_early.
static __always_inline bool parse_early_outer(struct __sk_buff *skb, struct outer *o)
{
	return skb->protocol == bpf_htons(ETH_P_IP) && !skb->vlan_present &&
	       !read_ethernet(skb, &o->eth) && same_mac(o->eth.h_source, EARLY_SOURCE) &&
	       !bpf_skb_load_bytes(skb, 0, &o->eth, OVERHEAD) && o->ip.saddr == bpf_htonl(underlay_address) && is_in_our_format(o, skb->len);
}

// Reports whether the packet is whole, for this host and in our format.
static __always_inline bool parse_outer(struct __sk_buff *skb, struct outer *o)
{
	if (skb->protocol != bpf_htons(ETH_P_IP) || skb->vlan_present || skb->pkt_type != 0 /* PACKET_HOST */)
		return false;
	return !bpf_skb_load_bytes(skb, 0, &o->eth, OVERHEAD) && o->ip.daddr == bpf_htonl(underlay_address) &&
	       is_in_our_format(o, skb->len);
}

static __always_inline long decapsulate(struct __sk_buff *skb)
{
	// bpf_skb_adjust_room will not leave less than an IP header.
	const __u32 shortest = OVERHEAD + ETH_HLEN + sizeof(struct iphdr);
	struct ethhdr inner;

	if (skb->len < shortest && bpf_skb_change_tail(skb, shortest, 0))
		return -1;
	if (bpf_skb_load_bytes(skb, OVERHEAD, &inner, ETH_HLEN) ||
	    bpf_skb_adjust_room(skb, -(int)OVERHEAD, BPF_ADJ_ROOM_MAC, BPF_F_ADJ_ROOM_FIXED_GSO) ||
	    bpf_skb_store_bytes(skb, 0, &inner, ETH_HLEN, BPF_F_INVALIDATE_HASH))
		return -1;
	// The mill segments what GRO has joined, and goes by skb->protocol.
	if (skb->gso_size && inner.h_proto != bpf_htons(ETH_P_IP))
		return push_tag(skb) || reread_protocol(skb);
	return 0;
}
