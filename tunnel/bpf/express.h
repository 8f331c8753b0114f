// The express lane: frames that stay in XDP between a NIC and a jack's far end.
// It takes only those whose way is plain, and leaves all others to tc.
#pragma once

#include "outer.h"

// By ifindex, the devices that XDP may send to: the NICs that run express.c,
// and the jacks whose far ends run XDP. It reaches them from any namespace.
struct {
	__uint(type, BPF_MAP_TYPE_DEVMAP_HASH);
	__uint(max_entries, LIMIT_SLOTS);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(__u32));
} vroom1_express SEC(".maps");

// How the host's stack last sent GRE to another host. XDP can resolve no
// neighbour, so it does the same until this expires, and then leaves frames to
// the stack until that has renewed it.
struct uplink {
	// Each is a MAC address, in a word that is written whole.
	__u64 to, from;
	__u64 expires;
	__u32 ifindex, mtu;
};

#define UPLINK_LIFE 1000000000ULL

struct {
	__uint(type, BPF_MAP_TYPE_LRU_HASH);
	__uint(max_entries, LIMIT_SLOTS);
	__type(key, __u32);
	__type(value, struct uplink);
} vroom1_uplinks SEC(".maps");

// first_jack_for returns the first of a NIC's jacks that has a MAC address.
static __always_inline const struct slot *first_jack_for(const struct slot *nic, const __u8 *mac)
{
	const struct slot *jack = nic;

	for (int i = 0; i < LIMIT_NIC_JACKS; i++) {
		jack = slot_at(READ_ONCE(jack->next));
		if (!jack || same_mac(mac, jack->mac))
			return jack;
	}
	return NULL;
}

// express_to returns XDP_PASS if the device is not on the lane.
static __always_inline int express_to(__u32 ifindex)
{
	return bpf_redirect_map(&vroom1_express, ifindex, XDP_PASS);
}
