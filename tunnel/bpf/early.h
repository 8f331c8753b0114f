// What an XDP program on a jack's far end can do of the panel's work; see
// Panel.Share.
#pragma once

#include "express.h"

// express_to_segment sends a frame out of the jack's NIC, unless a handover is
// under way or the frame may be for someone on this host.
static __always_inline int express_to_segment(struct xdp_md *ctx, const struct slot *jack)
{
	const struct slot *nic = slot_at(READ_ONCE(jack->nic));
	const struct ethhdr *eth = (void *)(long)ctx->data;

	if (!nic || READ_ONCE(jack->role) != ROLE_OWNER || (void *)(eth + 1) > (void *)(long)ctx->data_end ||
	    eth->h_dest[0] & 1 || same_mac(eth->h_dest, nic->mac) || first_jack_for(nic, eth->h_dest))
		return XDP_PASS;
	return express_to(nic->ifindex);
}

// express_to_host addresses outer headers for the underlay, if it is on the lane.
static __always_inline int express_to_host(struct outer *o, __u32 host)
{
	const struct uplink *uplink = bpf_map_lookup_elem(&vroom1_uplinks, &host);
	__u64 to, from;

	if (!uplink || bpf_ntohs(o->ip.tot_len) > uplink->mtu || READ_ONCE(uplink->expires) < bpf_ktime_get_coarse_ns() ||
	    express_to(uplink->ifindex) == XDP_PASS)
		return XDP_PASS;
	to = READ_ONCE(uplink->to);
	from = READ_ONCE(uplink->from);
	__builtin_memcpy((__u16 *)o->eth.h_dest, &to, ETH_ALEN);
	__builtin_memcpy((__u16 *)o->eth.h_source, &from, ETH_ALEN);
	return XDP_REDIRECT;
}

// encapsulate_early puts a frame in GRE. XDP's frames are already as a wire would
// carry them, so that spares them the mill. Off the express lane the panel still
// has the last word: it takes the headers off again if the output has changed by
// the time that the frame gets there.
static __always_inline int encapsulate_early(struct xdp_md *ctx, __u64 output)
{
	struct ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	struct outer o = {};
	int verdict;

	if ((void *)(eth + 1) + 2 > end)
		return XDP_PASS;
	fill_outer(&o, end - (void *)eth, dscp_of(eth->h_proto, (const void *)(eth + 1)), output >> 32, output);
	__builtin_memcpy(o.eth.h_source, EARLY_SOURCE, ETH_ALEN);
	if (bpf_xdp_adjust_head(ctx, -(int)OVERHEAD))
		return XDP_PASS;
	verdict = express_to_host(&o, output >> 32);
	eth = (void *)(long)ctx->data;
	if ((void *)eth + OVERHEAD <= (void *)(long)ctx->data_end)
		__builtin_memcpy((__u16 *)eth, (const __u16 *)&o.eth, OVERHEAD);
	return verdict;
}

// leave_early takes a frame that is about to be sent to a jack as far on its way
// as it can. It returns XDP_REDIRECT if the frame now skips the jack, and
// XDP_PASS if it must still be sent there.
__noinline int leave_early(struct xdp_md *ctx, __u32 ifindex, __u32 has_room_for_gre)
{
	const struct slot *jack = slot_at(slot_of_link(ifindex));
	__u64 output = jack ? READ_ONCE(jack->output) : 0;
	__u32 host = output >> 32;

	if (!jack || READ_ONCE(jack->tap))
		return XDP_PASS;
	if (host == TARGET_SEGMENT)
		return express_to_segment(ctx, jack);
	if (host < TARGET_SEGMENT || host == underlay_address || !has_room_for_gre)
		return XDP_PASS;
	return encapsulate_early(ctx, output);
}
