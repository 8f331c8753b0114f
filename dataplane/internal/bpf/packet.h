// What forwarding needs to know of a frame, and how it is read.
#pragma once

#include <stdbool.h>

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/in6.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define IP_MORE_FRAGMENTS 0x2000
#define IP_FRAGMENT_OFFSET 0x1fff
#define IPV6_FRAGMENT_OFFSET 0xfff8
#define MAX_EXTENSION_HEADERS 8

// The headers of a packet with no options, as far as its ports.
#define PLAIN_HEADERS (ETH_HLEN + sizeof(struct ipv6hdr) + 4)

enum {
	// For a multicast or broadcast MAC, in a VLAN, or for this link alone.
	NOT_ROUTED = 1 << 0,
	// Has options that a router must act on.
	OPTIONS = 1 << 1,
	// Bad length, checksum or address.
	MALFORMED = 1 << 2,
	FRAGMENT = 1 << 3,
	LATER_FRAGMENT = 1 << 4,
	// Its transport header has not been found, so no ACL can judge it.
	OPAQUE = 1 << 5,
};

struct packet {
	// An IPv4 address fills the first word, and the others are zero.
	__be32 from[4], to[4];
	// For ICMP, from_port holds the type and the code.
	__be16 from_port, to_port;
	// 4, 6, or 0 for what is not IP.
	__u8 family;
	__u8 protocol, ttl, flags;
	// From the start of the frame.
	__u32 transport;
	// What it puts on the wire: GSO makes several frames of one.
	__u32 frames, bytes;
	// The longest of those frames, without its Ethernet header.
	__u32 length;
};

static __always_inline bool has_ports(__u8 protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP;
}

static __always_inline bool is_extension(__u8 protocol)
{
	return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING ||
	       protocol == IPPROTO_FRAGMENT || protocol == IPPROTO_DSTOPTS || protocol == IPPROTO_AH;
}

static __always_inline bool is_neighbour_discovery(const struct packet *p)
{
	__u8 type = bpf_ntohs(p->from_port) >> 8;

	return p->family == 6 && p->protocol == IPPROTO_ICMPV6 && p->ttl == 255 && type >= 133 && type <= 137;
}

static __always_inline void read_ports(struct packet *p, const __be16 *ports, const void *end)
{
	if ((void *)(ports + 2) > end)
		return;
	p->from_port = ports[0];
	p->to_port = ports[1];
	p->flags &= ~OPAQUE;
}

static __always_inline bool checksum_holds(const struct iphdr *ip)
{
	const __u32 *word = (const __u32 *)ip;
	__u64 sum = (__u64)word[0] + word[1] + word[2] + word[3] + word[4];

	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum == 0xffff;
}

static __always_inline bool is_unicast4(__be32 address)
{
	__u8 first = bpf_ntohl(address) >> 24;

	return first != 0 && first != 127 && first < 224;
}

static __always_inline void read_ipv4(struct packet *p, const struct iphdr *ip, const void *end)
{
	__u16 fragment = bpf_ntohs(ip->frag_off), length = bpf_ntohs(ip->tot_len);

	p->from[0] = ip->saddr;
	p->to[0] = ip->daddr;
	p->protocol = ip->protocol;
	p->ttl = ip->ttl;
	p->transport = ETH_HLEN + ip->ihl * 4;

	if (!is_unicast4(ip->daddr))
		p->flags |= NOT_ROUTED;
	if (ip->version != 4 || ip->ihl < 5 || length < sizeof(*ip) || length > p->length || !is_unicast4(ip->saddr))
		p->flags |= MALFORMED;
	if (fragment & (IP_MORE_FRAGMENTS | IP_FRAGMENT_OFFSET))
		p->flags |= FRAGMENT;
	if (ip->ihl != 5) {
		p->flags |= OPTIONS;
	} else if (!checksum_holds(ip)) {
		p->flags |= MALFORMED;
	}

	if (fragment & IP_FRAGMENT_OFFSET)
		p->flags = (p->flags | LATER_FRAGMENT) & ~OPAQUE;
	else if (ip->ihl == 5)
		read_ports(p, (const void *)(ip + 1), end);
}

static __always_inline bool is_link_local6(const __be32 *address)
{
	return (address[0] & bpf_htonl(0xffc00000)) == bpf_htonl(0xfe800000);
}

// Besides multicast this leaves out ::/64, which has the unspecified, loopback
// and IPv4-mapped addresses.
static __always_inline bool is_unicast6(const __be32 *address)
{
	return bpf_ntohl(address[0]) >> 24 != 0xff && (address[0] | address[1]);
}

static __always_inline void read_ipv6(struct packet *p, const struct ipv6hdr *ip, const void *end)
{
	__builtin_memcpy(p->from, ip->saddr.in6_u.u6_addr32, sizeof(p->from));
	__builtin_memcpy(p->to, ip->daddr.in6_u.u6_addr32, sizeof(p->to));
	p->protocol = ip->nexthdr;
	p->ttl = ip->hop_limit;
	p->transport = ETH_HLEN + sizeof(*ip);

	if (!is_unicast6(p->to) || is_link_local6(p->to) || is_link_local6(p->from))
		p->flags |= NOT_ROUTED;
	if (ip->version != 6 || bpf_ntohs(ip->payload_len) + sizeof(*ip) > p->length || !is_unicast6(p->from))
		p->flags |= MALFORMED;
	if (ip->nexthdr == IPPROTO_HOPOPTS)
		p->flags |= OPTIONS;
	if (!is_extension(ip->nexthdr))
		read_ports(p, (const void *)(ip + 1), end);
}

// read_frame reads the fixed headers of a frame of size bytes. It leaves the
// packet OPAQUE if something lies between them and the transport header.
static __always_inline void read_frame(struct packet *p, const struct ethhdr *eth, const void *end, __u32 size)
{
	const void *ip = eth + 1;

	p->frames = 1;
	p->bytes = size;
	p->length = size - ETH_HLEN;
	if (eth->h_dest[0] & 1)
		p->flags |= NOT_ROUTED;

	if (eth->h_proto == bpf_htons(ETH_P_IP) && ip + sizeof(struct iphdr) <= end) {
		p->family = 4;
		p->flags |= OPAQUE;
		read_ipv4(p, ip, end);
	} else if (eth->h_proto == bpf_htons(ETH_P_IPV6) && ip + sizeof(struct ipv6hdr) <= end) {
		p->family = 6;
		p->flags |= OPAQUE;
		read_ipv6(p, ip, end);
	} else {
		p->flags |= NOT_ROUTED;
	}
}

// find_transport goes on from where read_frame gave up.
__noinline int find_transport(struct __sk_buff *skb, struct packet *p)
{
	struct {
		__u8 next, length;
		__be16 fragment;
	} header;

	if (!p)
		return 0;
	for (int i = 0; i < MAX_EXTENSION_HEADERS && p->family == 6 && is_extension(p->protocol); i++) {
		if (bpf_skb_load_bytes(skb, p->transport, &header, sizeof(header)))
			return 0;
		if (p->protocol == IPPROTO_FRAGMENT) {
			p->flags |= FRAGMENT;
			p->transport += 8;
			if (bpf_ntohs(header.fragment) & IPV6_FRAGMENT_OFFSET) {
				p->protocol = header.next;
				p->flags = (p->flags | LATER_FRAGMENT) & ~OPAQUE;
				return 0;
			}
		} else if (p->protocol == IPPROTO_AH) {
			p->transport += (header.length + 2) * 4;
		} else {
			p->transport += (header.length + 1) * 8;
		}
		p->protocol = header.next;
	}
	if (p->family == 6 && is_extension(p->protocol))
		return 0;
	if (!bpf_skb_load_bytes(skb, p->transport, &p->from_port, 4) || !has_ports(p->protocol))
		p->flags &= ~OPAQUE;
	return 0;
}

// measure_segments sizes a GSO packet as the frames that it will be cut into.
static __always_inline void measure_segments(struct __sk_buff *skb, struct packet *p)
{
	__u32 headers = p->transport + 8;
	__u8 offset;

	if (p->protocol == IPPROTO_TCP) {
		if (bpf_skb_load_bytes(skb, p->transport + 12, &offset, 1))
			return;
		headers = p->transport + (offset >> 4) * 4;
	} else if (p->protocol != IPPROTO_UDP) {
		return;
	}
	if (skb->len <= headers + skb->gso_size)
		return;
	p->frames = (skb->len - headers + skb->gso_size - 1) / skb->gso_size;
	p->bytes += (p->frames - 1) * headers;
	p->length = headers - ETH_HLEN + skb->gso_size;
}

// read_skb returns the Ethernet header, or NULL if the frame has none.
static __always_inline struct ethhdr *read_skb(struct __sk_buff *skb, struct packet *p)
{
	__u32 wanted = skb->len < PLAIN_HEADERS ? skb->len : PLAIN_HEADERS;
	struct ethhdr *eth;
	void *end;

	if ((void *)(long)skb->data + PLAIN_HEADERS > (void *)(long)skb->data_end)
		bpf_skb_pull_data(skb, wanted);
	// The compiler would keep the pointers from before the pull.
	asm volatile("" ::: "memory");
	eth = (void *)(long)skb->data;
	end = (void *)(long)skb->data_end;
	if ((void *)(eth + 1) > end)
		return NULL;

	read_frame(p, eth, end, skb->len);
	if (skb->vlan_present) {
		p->flags |= NOT_ROUTED;
		// Linux strips any number of priority tags, and takes what is under them.
		if (!(skb->vlan_tci & 0xfff) &&
		    (eth->h_proto == bpf_htons(ETH_P_8021Q) || eth->h_proto == bpf_htons(ETH_P_8021AD)))
			p->flags |= OPAQUE;
	}
	if (p->family && p->flags & OPAQUE)
		find_transport(skb, p);
	if (p->family && skb->gso_size)
		measure_segments(skb, p);
	return eth;
}
