// Encapsulation for an XDP program on a jack's far end; see Panel.Share.
#pragma once

#include "outer.h"

// encapsulate_for_jack puts a frame in GRE if the jack's output is a tunnel to
// another host. XDP's frames are already as a wire would carry them, so that
// spares them the mill. The panel still has the last word: it takes the headers
// off again if the output has changed by the time that the frame gets there.
static __always_inline void encapsulate_for_jack(struct xdp_md *ctx, __u32 ifindex)
{
	const struct slot *jack = underlay_address ? slot_at(slot_of_link(ifindex)) : NULL;
	__u64 output = jack ? READ_ONCE(jack->output) : 0;
	struct ethhdr *eth = (void *)(long)ctx->data;
	void *end = (void *)(long)ctx->data_end;
	__u32 host = output >> 32;
	struct outer o = {};

	if (host <= TARGET_SEGMENT || host == underlay_address || (void *)(eth + 1) + 2 > end)
		return;
	fill_outer(&o, end - (void *)eth, dscp_of(eth->h_proto, (const void *)(eth + 1)), host, output);
	__builtin_memcpy(o.eth.h_source, EARLY_SOURCE, ETH_ALEN);
	if (bpf_xdp_adjust_head(ctx, -(int)OVERHEAD))
		return;
	eth = (void *)(long)ctx->data;
	if ((void *)eth + OVERHEAD <= (void *)(long)ctx->data_end)
		__builtin_memcpy((__u16 *)eth, (const __u16 *)&o.eth, OVERHEAD);
}
