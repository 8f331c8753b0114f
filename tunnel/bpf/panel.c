// The patch panel: one program for each hook that it uses.

#include "express.h"
#include "gre.h"
#include "marker.h"
#include "merge.h"
#include "panel.h"

char panel_license[] SEC("license") = "Dual BSD/GPL";

// Has bpf2go emit these for the Go side.
const enum limit *unused_limit;
const enum target *unused_target;
const enum role *unused_role;
const enum op *unused_op;
const enum far_end *unused_far_end;

static __always_inline int put_on_segment(struct __sk_buff *skb, struct slot *jack, __u32 n, bool at_jack)
{
	struct slot *nic = slot_at(READ_ONCE(jack->nic));

	if (!nic && at_jack)
		return TC_ACT_OK; // on to the bridge, whose port this is
	skb->mark = mark(OP_PUT, n);
	if (nic)
		return bpf_redirect(nic->ifindex, 0);
	return bpf_redirect(jack->ifindex, BPF_F_INGRESS);
}

// A tunnel with both ends on this host needs no GRE.
static __always_inline int short_cut(struct __sk_buff *skb, struct slot *jack, __u32 key)
{
	__u32 m = mark_for(underlay_address, key);
	struct slot *far = slot_at(slot_of(m));

	if (!far)
		return drop(jack);
	return op_of(m) == OP_DELIVER ? deliver(skb, far->ifindex) : to_mill(skb, m);
}

static __always_inline int send_to(struct __sk_buff *skb, struct slot *jack, __u32 n, __u64 output, bool at_jack)
{
	__u32 host = output >> 32;

	switch (host) {
	case TARGET_NOWHERE:
		return drop(jack);
	case TARGET_JACK:
		return deliver(skb, output);
	case TARGET_SEGMENT:
		return put_on_segment(skb, jack, n, at_jack);
	}
	if (host == underlay_address)
		return short_cut(skb, jack, output);
	if (at_jack)
		return to_mill(skb, mark(OP_FORWARD, n));
	if (encapsulate(skb, host, output))
		return drop(jack);
	return bpf_redirect_neigh(underlay_ifindex, NULL, 0, 0);
}

// Sends on a frame that the far end has put in GRE.
static __always_inline int send_early(struct __sk_buff *skb, struct slot *jack, __u32 n, const struct outer *o)
{
	__u32 host = bpf_ntohl(o->ip.daddr), mtu = 0;

	if (READ_ONCE(jack->output) != ((__u64)host << 32 | bpf_ntohl(o->key)) ||
	    host <= TARGET_SEGMENT || host == underlay_address || READ_ONCE(jack->tap))
		return decapsulate(skb) ? drop(jack) : to_mill(skb, mark(OP_FORWARD, n));
	// GRO may have joined several.
	if (bpf_check_mtu(skb, underlay_ifindex, &mtu, 0, BPF_MTU_CHK_SEGS))
		return drop(jack);
	prioritise(skb, o->ip.tos);
	return bpf_redirect_neigh(underlay_ifindex, NULL, 0, 0);
}

// Ingress of every jack.
SEC("tc")
int vroom_from_jack(struct __sk_buff *skb)
{
	__u32 n = slot_of_link(skb->ifindex);
	struct slot *jack = slot_at(n);
	struct outer o;

	if (!jack)
		return TC_ACT_SHOT;
	if (skb->mark == mark(OP_PUT, n)) {
		skb->mark = 0;
		return TC_ACT_OK;
	}
	if (parse_early_outer(skb, &o))
		return send_early(skb, jack, n, &o);
	// Frames take the same way before, in and after a hold, and so keep their order.
	if (READ_ONCE(jack->tap))
		return to_mill(skb, mark(OP_FORWARD, n));
	return send_to(skb, jack, n, READ_ONCE(jack->output), true);
}

// An announcement is a RARP request with MAGIC and a nonce in its padding.
static __always_inline bool take_announcement(struct __sk_buff *skb, struct slot *jack)
{
	__be64 padding[2];

	if (skb->protocol != bpf_htons(ETH_P_RARP) ||
	    bpf_skb_load_bytes(skb, ETH_ZLEN - sizeof(padding), padding, sizeof(padding)) ||
	    padding[0] != bpf_cpu_to_be64(MAGIC))
		return false;
	__sync_val_compare_and_swap(&jack->awaited, bpf_be64_to_cpu(padding[1]), 0);
	return true;
}

// Egress of cables and of jacks on a segment.
SEC("tc")
int vroom_to_jack(struct __sk_buff *skb)
{
	if (op_of(skb->mark) == OP_DELIVER) {
		skb->mark = 0;
		return TC_ACT_UNSPEC;
	}

	__u32 n = slot_of_link(skb->ifindex);
	struct slot *jack = slot_at(n);
	struct ethhdr eth __attribute__((aligned(2)));

	if (!jack || read_ethernet(skb, &eth))
		return TC_ACT_SHOT;
	// In a handover each jack hears what the other says for the router.
	if (take_announcement(skb, jack) || same_mac(eth.h_source, jack->mac))
		return TC_ACT_STOLEN;

	switch (READ_ONCE(jack->role)) {
	case ROLE_OWNER:
		return TC_ACT_UNSPEC;
	case ROLE_MERGING:
	case ROLE_YIELDING:
		return to_mill(skb, mark(OP_HEARD, n));
	case ROLE_RELAYING:
		return to_mill(skb, mark(OP_RELAY, n));
	}
	return TC_ACT_STOLEN;
}

// Ingress of the mill's far end.
SEC("tc")
int vroom_from_mill(struct __sk_buff *skb)
{
	enum op op = op_of(skb->mark);
	__u32 n = slot_of(skb->mark);
	struct slot *jack = slot_at(n);
	struct marker m;

	if (op == OP_MARKER && parse_marker(skb, 0, &m)) {
		__u64 output = bpf_be64_to_cpu(m.output);

		if (output >> 32 == underlay_address)
			return mark_for(underlay_address, output) ? count_echo(&m) : TC_ACT_SHOT;
		if (encapsulate(skb, output >> 32, output))
			return TC_ACT_SHOT;
		return bpf_redirect_neigh(underlay_ifindex, NULL, 0, 0);
	}
	if (!jack)
		return TC_ACT_SHOT;

	switch (op) {
	case OP_HEARD:
	case OP_RELAYED:
		if (!is_first_copy(skb, n, op == OP_HEARD ? 1 : -1))
			return TC_ACT_STOLEN;
		return deliver(skb, jack->ifindex);
	case OP_DELIVER:
		// XDP would spare the frame the mill on its way out.
		return READ_ONCE(jack->far_end) == FAR_END_TC ? enter(skb, jack) : deliver(skb, jack->ifindex);
	case OP_PUT:
		if (READ_ONCE(jack->role) == ROLE_STANDBY)
			return drop(jack);
		return put_on_segment(skb, jack, n, false);
	case OP_FORWARD: {
		__u64 hold = READ_ONCE(jack->hold);

		if (!(hold & HOLD_OPEN))
			break;
		if ((__s64)((hold & ~HOLD_OPEN) - READ_ONCE(jack->released)) >= LIMIT_HELD_FRAMES) {
			__sync_fetch_and_add(&jack->overflow, 1);
			return TC_ACT_SHOT;
		}
		// The agent closes the queue only if this count is what it has released.
		if (__sync_fetch_and_add(&jack->hold, 1) & HOLD_OPEN)
			return bpf_redirect(jack->tap, 0);
		break;
	}
	case OP_OUTPUT:
	case OP_RELAY:
		break;
	default:
		return TC_ACT_SHOT;
	}
	return send_to(skb, jack, n, op == OP_RELAY ? READ_ONCE(jack->partner) : READ_ONCE(jack->output), false);
}

// Ingress of the underlay's device.
SEC("tc")
int vroom_from_underlay(struct __sk_buff *skb)
{
	struct outer o;
	struct marker m;

	if (!parse_outer(skb, &o))
		return TC_ACT_UNSPEC;

	bool is_marker = parse_marker(skb, OVERHEAD, &m);

	if (is_marker && m.is_echo)
		return count_echo(&m);

	__u32 host = bpf_ntohl(o.ip.saddr), key = bpf_ntohl(o.key);
	__u32 next = mark_for(host, key);
	struct slot *jack = slot_at(slot_of(next));

	if (!jack)
		return TC_ACT_UNSPEC;
	if (is_marker) {
		m.is_echo = bpf_htons(1);
		m.output = bpf_cpu_to_be64((__u64)host << 32 | key);
		bpf_skb_store_bytes(skb, OVERHEAD, &m, sizeof(m), BPF_F_RECOMPUTE_CSUM);
		next = mark(OP_MARKER, 0);
	}
	if (decapsulate(skb))
		return drop(jack);
	// What GRO has joined is still flagged as GRE, which would mislead a NIC's
	// TSO. Every frame goes through the mill, so that none overtakes another.
	return to_mill(skb, next);
}

// Plays the switch between a NIC and the jacks on it. It returns the jack
// that alone is to have the frame, or gives copies to all that may want it and
// returns NULL.
static __always_inline struct slot *share_out(struct __sk_buff *skb, struct slot *nic, const __u8 *to, __u32 sender)
{
	bool multicast = to[0] & 1;
	__u32 n = READ_ONCE(nic->next);

	for (int i = 0; i < LIMIT_NIC_JACKS; i++) {
		struct slot *jack = slot_at(n);

		if (!jack)
			break;
		if (n != sender && (multicast || same_mac(to, jack->mac))) {
			if (!multicast && READ_ONCE(jack->role) == ROLE_OWNER)
				return jack;
			bpf_clone_redirect(skb, jack->ifindex, 0);
		}
		n = READ_ONCE(jack->next);
	}
	return NULL;
}

// Ingress of a NIC or VLAN that is a segment.
SEC("tc")
int vroom_from_nic(struct __sk_buff *skb)
{
	struct slot *nic = slot_at(slot_of_link(skb->ifindex));
	struct ethhdr eth __attribute__((aligned(2)));

	if (op_of(skb->mark) == OP_DELIVER) {
		skb->mark = 0;
		return TC_ACT_UNSPEC;
	}
	// Tagged frames belong to the host's VLAN devices.
	if (!nic || (skb->vlan_present && skb->vlan_tci & 0xfff) || read_ethernet(skb, &eth))
		return TC_ACT_UNSPEC;

	struct slot *owner = share_out(skb, nic, eth.h_dest, 0);

	if (!owner)
		return TC_ACT_UNSPEC;
	// Once a frame is in a socket buffer, taking it out for XDP costs more than it saves.
	if (READ_ONCE(owner->far_end) != FAR_END_STACK && takes_at_once(owner, &eth))
		return enter(skb, owner);
	return bpf_redirect(owner->ifindex, 0);
}

// Egress of the same. The switch outside sends no frame back where it came
// from, so the host and its routers reach each other here.
SEC("tc")
int vroom_to_nic(struct __sk_buff *skb)
{
	struct slot *nic = slot_at(slot_of_link(skb->ifindex));
	__u32 sender = op_of(skb->mark) == OP_PUT ? slot_of(skb->mark) : 0;
	struct ethhdr eth __attribute__((aligned(2)));
	const __u8 *to = eth.h_dest;

	if (sender)
		skb->mark = 0;
	if (!nic || (skb->vlan_present && skb->vlan_tci & 0xfff) || read_ethernet(skb, &eth))
		return TC_ACT_UNSPEC;

	struct slot *owner = share_out(skb, nic, to, sender);

	if (owner)
		return bpf_redirect(owner->ifindex, 0);
	if (sender && (to[0] & 1 || same_mac(to, nic->mac))) {
		skb->mark = mark(OP_DELIVER, 0);
		if (!(to[0] & 1))
			return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
		bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
		skb->mark = 0;
	}
	return TC_ACT_UNSPEC;
}
