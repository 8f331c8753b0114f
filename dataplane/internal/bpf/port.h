// Ports and their counters. The layouts are mirrored in ../core/ports.go.
#pragma once

#include "packet.h"

enum {
	PORT_UP = 1 << 0,
	PORT_FORWARD4 = 1 << 1,
	PORT_FORWARD6 = 1 << 2,
	PORT_ROOM_FOR_GRE = 1 << 3,
};

struct port {
	// Interface indexes here, in the data plane's namespace.
	__u32 wire, control;
	// That of the other end of the wire, in its own, if that is a jack.
	__u32 jack;
	__u32 mtu;
	// Its part of the map acl_rules.
	__u32 acl_start, acl_length;
	__u16 mac[3];
	__u16 flags;
};

struct counters {
	__u64 rx_packets, rx_bytes, tx_packets, tx_bytes, punted, dropped;
};

// Maps of ports are indexed by the interface index less this, which spares each
// packet a hash. The loader gives them their size.
volatile const __u32 first_ifindex;

// The entry of a control veth holds only the index of its wire.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct port);
} ports SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__type(key, __u32);
	__type(value, struct counters);
} counters SEC(".maps");

static __always_inline void *of_port(void *map, __u32 ifindex)
{
	__u32 key = ifindex - first_ifindex;

	return bpf_map_lookup_elem(map, &key);
}

static __always_inline void count_sent(__u32 wire, const struct packet *p)
{
	struct counters *c = of_port(&counters, wire);

	if (c) {
		c->tx_packets += p->frames;
		c->tx_bytes += p->bytes;
	}
}
