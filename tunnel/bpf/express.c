// The programs of a NIC that is on the express lane.

#include "express.h"
#include "marker.h"

char express_license[] SEC("license") = "Dual BSD/GPL";

volatile const __u16 underlay_mac[3];

static __always_inline int from_tunnel(struct xdp_md *ctx)
{
	void *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	const struct ethhdr *inner = data + OVERHEAD;
	const struct slot *jack;
	struct outer o = {};
	__u32 next;

	// Markers must come after the frames in tc's queues too.
	if ((void *)(inner + 1) > end || inner->h_proto == bpf_htons(ETH_P_MARKER))
		return XDP_PASS;
	__builtin_memcpy((__u16 *)&o.eth, (const __u16 *)data, OVERHEAD);
	if (o.eth.h_proto != bpf_htons(ETH_P_IP) || o.ip.daddr != bpf_htonl(underlay_address) || !is_in_our_format(&o, end - data))
		return XDP_PASS;
	next = mark_for(bpf_ntohl(o.ip.saddr), bpf_ntohl(o.key));
	jack = slot_at(slot_of(next));
	if (!jack || op_of(next) != OP_DELIVER || express_to(jack->ifindex) == XDP_PASS || bpf_xdp_adjust_head(ctx, OVERHEAD))
		return XDP_PASS;
	return XDP_REDIRECT;
}

SEC("xdp.frags")
int vroom_express(struct xdp_md *ctx)
{
	const struct ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	const __u16 own[3] = {underlay_mac[0], underlay_mac[1], underlay_mac[2]};
	const struct slot *nic, *jack;

	if ((void *)(eth + 1) > end || bpf_xdp_get_buff_len(ctx) != end - (void *)eth ||
	    (eth->h_proto != bpf_htons(ETH_P_IP) && eth->h_proto != bpf_htons(ETH_P_IPV6)))
		return XDP_PASS;
	if (ctx->ingress_ifindex == underlay_ifindex && same_mac(eth->h_dest, (const __u8 *)own))
		return from_tunnel(ctx);

	nic = slot_at(slot_of_link(ctx->ingress_ifindex));
	jack = nic ? first_jack_for(nic, eth->h_dest) : NULL;
	if (!jack || !takes_at_once(jack, eth))
		return XDP_PASS;
	return express_to(jack->ifindex);
}

// Egress of the underlay's device.
SEC("tc")
int vroom_to_underlay(struct __sk_buff *skb)
{
	struct uplink seen = {.ifindex = skb->ifindex}, *known;
	struct outer o;
	__u32 host;

	if (skb->protocol != bpf_htons(ETH_P_IP) || skb->vlan_present || bpf_skb_load_bytes(skb, 0, &o.eth, OVERHEAD) ||
	    o.ip.protocol != IPPROTO_GRE || o.ip.saddr != bpf_htonl(underlay_address))
		return TC_ACT_UNSPEC;
	__builtin_memcpy(&seen.to, o.eth.h_dest, ETH_ALEN);
	__builtin_memcpy(&seen.from, o.eth.h_source, ETH_ALEN);
	seen.expires = bpf_ktime_get_coarse_ns() + UPLINK_LIFE;
	bpf_check_mtu(skb, 0, &seen.mtu, 0, 0);

	// Replacing an element would recycle it under its readers.
	host = bpf_ntohl(o.ip.daddr);
	known = bpf_map_lookup_elem(&vroom1_uplinks, &host);
	if (!known)
		bpf_map_update_elem(&vroom1_uplinks, &host, &seen, BPF_NOEXIST);
	else if (known->expires != seen.expires)
		*known = seen;
	return TC_ACT_UNSPEC;
}
