// Limits on what is handed to the control plane. Each class has its own on each
// port, so a flood of one kind, or on one link, starves nothing else.
#pragma once

#include "port.h"

#define SECOND 1000000000ULL

#define PROTOCOL_OSPF 89
#define PORT_BGP 179
#define PORT_BFD 3784
#define PORT_BFD_ECHO 3785
#define PORT_BFD_MULTIHOP 4784

enum fate {
	FORWARD,
	DROP,
	// All the others are classes of punt.

	// For the router, or by a route that only the control plane can follow.
	PUNT_OTHER,
	// Waits in the control plane's kernel for ARP or ND.
	PUNT_UNRESOLVED,
	// Needs an ICMP error, or fragmenting.
	PUNT_EXCEPTION,
	// These three are picked out of PUNT_OTHER.
	PUNT_ARP_ND,
	PUNT_IGP_BFD,
	PUNT_BGP,
	FATES,
};

static const struct {
	__u64 interval, burst;
} limits[FATES] = {
#define LIMIT(rate, packets) {SECOND / (rate), SECOND / (rate) * (packets)}
	[PUNT_OTHER] = LIMIT(100000, 10000),
	[PUNT_UNRESOLVED] = LIMIT(50000, 20000),
	[PUNT_EXCEPTION] = LIMIT(10000, 2000),
	[PUNT_ARP_ND] = LIMIT(10000, 5000),
	[PUNT_IGP_BFD] = LIMIT(50000, 20000),
	[PUNT_BGP] = LIMIT(250000, 100000),
};

// For each class, the time at which its bucket will be full again.
struct buckets {
	__u64 full[FATES];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct buckets);
} buckets SEC(".maps");

static __always_inline enum fate classify(const struct packet *p, __u16 ethertype)
{
	__u16 from = bpf_ntohs(p->from_port), to = bpf_ntohs(p->to_port);

	if (ethertype == ETH_P_ARP || is_neighbour_discovery(p))
		return PUNT_ARP_ND;
	// IS-IS travels in LLC, whose frames have a length where the type would be.
	if (ethertype < ETH_P_802_3_MIN || p->protocol == PROTOCOL_OSPF)
		return PUNT_IGP_BFD;
	if (p->protocol == IPPROTO_UDP && (to == PORT_BFD || to == PORT_BFD_ECHO || to == PORT_BFD_MULTIHOP))
		return PUNT_IGP_BFD;
	if (p->protocol == IPPROTO_TCP && (from == PORT_BGP || to == PORT_BGP))
		return PUNT_BGP;
	return PUNT_OTHER;
}

// Processors that race here let a few packets more through, which costs less
// than a lock would.
__noinline int may_punt(__u32 wire, __u64 class)
{
	struct buckets *b = of_port(&buckets, wire);
	__u64 now = bpf_ktime_get_ns(), full;

	if (!b || class >= FATES)
		return false;
	full = b->full[class] > now ? b->full[class] : now;
	if (full - now > limits[class].burst)
		return false;
	b->full[class] = full + limits[class].interval;
	return true;
}
