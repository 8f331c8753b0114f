// Ethernet in keyed GRE, as Linux's gretap has it (RFC 2784, RFC 2890).
#pragma once

#include <linux/in.h>
#include <linux/ip.h>
#include <bpf/bpf_endian.h>
#include "slot.h"

#define GRE_HAS_KEY 0x2000
#define IP_DF 0x4000
#define IP_FRAGMENT 0x3fff
#define DSCP_MASK 0xfc
#define DSCP_CS6 0xc0

// The outer source of a frame that comes to a jack already in GRE. It goes no
// further, as the underlay's own Ethernet header takes its place.
#define EARLY_SOURCE ((const __u8 *)(const __u16[]){bpf_htons(0x0276), bpf_htons(0x726f), bpf_htons(0x6f6d)})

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

// start is the first two bytes after the Ethernet header.
static __always_inline __u8 dscp_of(__be16 ethertype, const __u8 *start)
{
	switch (bpf_ntohs(ethertype)) {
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

// fill_outer takes headers that are all zero, and the size of the inner frame.
static __always_inline void fill_outer(struct outer *o, __u32 size, __u8 dscp, __u32 host, __u32 key)
{
	o->eth.h_proto = bpf_htons(ETH_P_IP);
	o->ip.version = 4;
	o->ip.ihl = 5;
	o->ip.tos = dscp;
	o->ip.tot_len = bpf_htons(size + OVERHEAD - ETH_HLEN);
	o->ip.frag_off = bpf_htons(IP_DF);
	o->ip.ttl = IPDEFTTL;
	o->ip.protocol = IPPROTO_GRE;
	o->ip.saddr = bpf_htonl(underlay_address);
	o->ip.daddr = bpf_htonl(host);
	o->ip.check = ip_checksum(&o->ip);
	o->flags = bpf_htons(GRE_HAS_KEY);
	o->protocol = bpf_htons(ETH_P_TEB);
	o->key = bpf_htonl(key);
}

static __always_inline bool is_in_our_format(const struct outer *o, __u32 size)
{
	__u32 length = ETH_HLEN + bpf_ntohs(o->ip.tot_len);

	return o->ip.protocol == IPPROTO_GRE && o->ip.version == 4 && o->ip.ihl == 5 &&
	       !(o->ip.frag_off & bpf_htons(IP_FRAGMENT)) &&
	       o->flags == bpf_htons(GRE_HAS_KEY) && o->protocol == bpf_htons(ETH_P_TEB) &&
	       length >= OVERHEAD + ETH_HLEN && length <= size && !ip_checksum(&o->ip);
}
