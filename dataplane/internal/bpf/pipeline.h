// A frame's way through a data plane. Backends differ only in find_route.
#pragma once

#include <linux/if_packet.h>

#include "acl.h"
#include "punt.h"

// A way is where a packet goes next.
struct way {
	__u32 wire;
	__u16 mac[3];
};

// find_route fills in the way if it returns FORWARD. It checks the route's own
// MTU, but neither the TTL nor the port that the way leads out of.
static __always_inline enum fate find_route(void *ctx, const struct port *in, const struct packet *p, struct way *way);

struct decision {
	enum fate fate;
	// The ACL rule that applied, or NO_RULE.
	__u32 rule;
	// For FORWARD.
	struct way way;
	__u32 jack;
	__u16 own_mac[3];
	__u16 out_flags;
};

static __always_inline bool is_for(const struct port *in, const struct ethhdr *eth)
{
	const __u16 *to = (const __u16 *)eth->h_dest;

	return !((to[0] ^ in->mac[0]) | (to[1] ^ in->mac[1]) | (to[2] ^ in->mac[2])) || eth->h_dest[0] & 1;
}

// decide leaves no trace, so a frame may be put to it twice.
static __always_inline enum fate decide(void *ctx, const struct port *in, const struct ethhdr *eth,
					const struct packet *p, struct decision *d)
{
	const struct port *out;
	enum fate fate;

	d->rule = NO_RULE;
	if (!(in->flags & PORT_UP) || !is_for(in, eth))
		return DROP;
	if (in->acl_length && acl_denies(in, p, &d->rule))
		return DROP;
	if (p->flags & NOT_ROUTED)
		return PUNT_OTHER;
	if (p->flags & MALFORMED)
		return PUNT_EXCEPTION;

	// The lookup comes before the TTL, because eBGP arrives with a TTL of 1.
	fate = find_route(ctx, in, p, &d->way);
	if (fate == PUNT_OTHER)
		return fate;
	if (!(in->flags & (p->family == 4 ? PORT_FORWARD4 : PORT_FORWARD6)))
		return PUNT_EXCEPTION;
	if (fate != FORWARD)
		return fate;

	out = of_port(&ports, d->way.wire);
	if (p->flags & OPTIONS || !out || !(out->flags & PORT_UP))
		return PUNT_OTHER;
	if (p->ttl <= 1 || p->length > out->mtu)
		return PUNT_EXCEPTION;
	d->jack = out->jack;
	d->out_flags = out->flags;
	__builtin_memcpy(d->own_mac, out->mac, ETH_ALEN);
	return FORWARD;
}

static __always_inline void count(const struct port *in, const struct packet *p, const struct decision *d)
{
	struct counters *c = of_port(&counters, in->wire);

	if (!c)
		return;
	c->rx_packets += p->frames;
	c->rx_bytes += p->bytes;
	count_rule(d->rule, p);
	if (d->fate == FORWARD)
		count_sent(d->way.wire, p);
	else if (d->fate == DROP)
		c->dropped += p->frames;
	else
		c->punted += p->frames;
}

static __always_inline void readdress(struct ethhdr *eth, const struct decision *d)
{
	__builtin_memcpy((__u16 *)eth->h_dest, d->way.mac, ETH_ALEN);
	__builtin_memcpy((__u16 *)eth->h_source, d->own_mac, ETH_ALEN);
}

// RFC 1624: the checksum goes up by as much as the header goes down.
static __always_inline void lower_ttl(struct iphdr *ip)
{
	__u32 sum = ip->check + bpf_htons(0x0100);

	ip->check = sum + (sum >= 0xffff);
	ip->ttl--;
}

static __always_inline int forward_skb(struct __sk_buff *skb, const struct packet *p, const struct decision *d)
{
	struct ethhdr *eth = (void *)(long)skb->data;
	struct iphdr *ip = (void *)(eth + 1);
	__u8 hops = p->ttl - 1;

	if ((void *)(ip + 1) > (void *)(long)skb->data_end)
		return TC_ACT_SHOT;
	readdress(eth, d);
	// IPv6 has no header checksum to offset the change, so a sum that a NIC made
	// of the whole frame must be put right.
	if (p->family == 4)
		lower_ttl(ip);
	else if (bpf_skb_store_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, hop_limit), &hops, 1, BPF_F_RECOMPUTE_CSUM))
		return TC_ACT_SHOT;
	if (!d->jack)
		return bpf_redirect(d->way.wire, 0);
	// A jack's program needs nothing of what crossing the veth does, but this:
	// the host must not take the frame for its own.
	bpf_skb_change_type(skb, PACKET_OTHERHOST);
	return bpf_redirect_peer(d->way.wire, 0);
}

SEC("tc")
int from_wire(struct __sk_buff *skb)
{
	const struct port *in = of_port(&ports, skb->ifindex);
	struct decision d = {};
	struct packet p = {};
	struct ethhdr *eth = read_skb(skb, &p);

	if (!in || !eth)
		return TC_ACT_SHOT;
	d.fate = decide(skb, in, eth, &p, &d);
	if (d.fate == PUNT_OTHER)
		d.fate = classify(&p, bpf_ntohs(eth->h_proto));
	if (d.fate > DROP && !may_punt(in->wire, d.fate))
		d.fate = DROP;
	count(in, &p, &d);

	if (d.fate == FORWARD)
		return forward_skb(skb, &p, &d);
	return d.fate == DROP ? TC_ACT_SHOT : bpf_redirect(in->control, 0);
}

SEC("tc")
int from_control(struct __sk_buff *skb)
{
	const struct port *port = of_port(&ports, skb->ifindex);
	struct packet p = {};

	if (!port || !read_skb(skb, &p))
		return TC_ACT_SHOT;
	count_sent(port->wire, &p);
	return bpf_redirect(port->wire, 0);
}

// The loader binds every map to this program and attaches it to lo, where a
// later process finds them all again.
SEC("tc")
int anchor(struct __sk_buff *skb)
{
	return TC_ACT_SHOT;
}

// The kernel offers bpf_fib_lookup only to programs that declare this.
char __license[] SEC("license") = "Dual BSD/GPL";
