// Ethernet in keyed GRE, as Linux's gretap has it (RFC 2784, RFC 2890).
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include "panel.h"

#define GRE_HAS_KEY 0x2000
#define IP_DF 0x4000
#define IP_FRAGMENT 0x3fff
#define DSCP_MASK 0xfc
#define DSCP_CS6 0xc0
#define PRIORITY_DATA 6    // TC_PRIO_INTERACTIVE
#define PRIORITY_CONTROL 7 // TC_PRIO_CONTROL

struct outer {
	__u16 align;
	struct ethhdr eth;
	struct iphdr ip;
	__be16 flags;
	__be16 protocol;
	__be32 key;
};

#define OVERHEAD (sizeof(struct outer) - sizeof(__u16))

static __always_inline __u16 ip_checksum(const struct iphdr *ip)
{
	__u32 sum = bpf_csum_diff(NULL, 0, (__be32 *)ip, sizeof(*ip), 0);

	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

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

static __always_inline __u8 dscp_of(struct __sk_buff *skb)
{
	__u8 start[2] = {};

	bpf_skb_load_bytes(skb, ETH_HLEN, start, sizeof(start));
	switch (bpf_ntohs(skb->protocol)) {
	case ETH_P_IP:
		return start[1] & DSCP_MASK;
	case ETH_P_IPV6:
		return (start[0] << 4 | start[1] >> 4) & DSCP_MASK;
	case ETH_P_ARP:
	case ETH_P_802_2: // IS-IS
		return DSCP_CS6;
	}
	return 0;
}

// The frame must have been through the mill.
static __always_inline long encapsulate(struct __sk_buff *skb, __u32 host, __u32 key)
{
	// bpf_redirect_neigh drops what skb->protocol does not call IP.
	bool retype = skb->vlan_present || skb->protocol != bpf_htons(ETH_P_IP);
	__u8 dscp = dscp_of(skb);
	struct outer o = {};
	__u32 mtu = 0;

	// This also moves the frame's own tag from the metadata into its bytes.
	if (retype && push_tag(skb))
		return -1;

	o.eth.h_proto = bpf_htons(ETH_P_IP);
	o.ip.version = 4;
	o.ip.ihl = 5;
	o.ip.tos = dscp;
	o.ip.tot_len = bpf_htons(skb->len + OVERHEAD - ETH_HLEN);
	o.ip.frag_off = bpf_htons(IP_DF);
	o.ip.ttl = IPDEFTTL;
	o.ip.protocol = IPPROTO_GRE;
	o.ip.saddr = bpf_htonl(underlay_address);
	o.ip.daddr = bpf_htonl(host);
	o.ip.check = ip_checksum(&o.ip);
	o.flags = bpf_htons(GRE_HAS_KEY);
	o.protocol = bpf_htons(ETH_P_TEB);
	o.key = bpf_htonl(key);

	skb->mark = 0;
	skb->priority = dscp >= DSCP_CS6 ? PRIORITY_CONTROL : PRIORITY_DATA;
	return bpf_skb_change_head(skb, OVERHEAD, 0) ||
	       bpf_skb_store_bytes(skb, 0, &o.eth, OVERHEAD, 0) ||
	       (retype && reread_protocol(skb)) ||
	       bpf_check_mtu(skb, underlay_ifindex, &mtu, 0, 0);
}

// Reports whether the packet is whole, for this host and in our format.
static __always_inline bool parse_outer(struct __sk_buff *skb, struct outer *o)
{
	if (skb->protocol != bpf_htons(ETH_P_IP) || skb->vlan_present || skb->pkt_type != 0 /* PACKET_HOST */)
		return false;
	if (bpf_skb_load_bytes(skb, 0, &o->eth, OVERHEAD) || o->ip.protocol != IPPROTO_GRE)
		return false;

	__u32 length = ETH_HLEN + bpf_ntohs(o->ip.tot_len);

	return o->ip.version == 4 && o->ip.ihl == 5 &&
	       o->ip.daddr == bpf_htonl(underlay_address) &&
	       !(o->ip.frag_off & bpf_htons(IP_FRAGMENT)) &&
	       o->flags == bpf_htons(GRE_HAS_KEY) && o->protocol == bpf_htons(ETH_P_TEB) &&
	       length >= OVERHEAD + ETH_HLEN && length <= skb->len && !ip_checksum(&o->ip);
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
