// Ingress ACLs. The layouts are mirrored in ../core/acl.go.
#pragma once

#include "port.h"

#define MAX_ACL_RULES 256
#define NO_RULE 0xffffffff

// A selector matches packets by their addresses.
struct selector {
	__be32 from[4], from_mask[4], to[4], to_mask[4];
};

struct acl_rule {
	struct selector selector;
	__u16 from_first, from_last, to_first, to_last;
	// Zero matches any.
	__u8 family, protocol;
	__u8 has_ports, deny;
};

struct acl_counters {
	__u64 packets, bytes;
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, struct acl_rule);
} acl_rules SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_PERCPU_ARRAY);
	__type(key, __u32);
	__type(value, struct acl_counters);
} acl_counters SEC(".maps");

static __always_inline bool selects(const struct selector *s, const struct packet *p)
{
	__u32 difference = 0;

#pragma unroll
	for (int i = 0; i < 4; i++)
		difference |= ((p->from[i] ^ s->from[i]) & s->from_mask[i]) | ((p->to[i] ^ s->to[i]) & s->to_mask[i]);
	return !difference;
}

enum acl_verdict { ACL_NEXT, ACL_PERMIT, ACL_DENY };

// This is global so that the verifier reads it once, and not once for each rule.
__noinline int acl_try(__u32 index, const struct packet *p)
{
	const struct acl_rule *r = bpf_map_lookup_elem(&acl_rules, &index);

	if (!r || !p || (r->family && r->family != p->family) || (r->protocol && r->protocol != p->protocol) ||
	    !selects(&r->selector, p))
		return ACL_NEXT;
	if (r->has_ports) {
		__u16 from = bpf_ntohs(p->from_port), to = bpf_ntohs(p->to_port);

		if (p->flags & LATER_FRAGMENT)
			return r->deny ? ACL_NEXT : ACL_PERMIT;
		if (from < r->from_first || from > r->from_last || to < r->to_first || to > r->to_last)
			return ACL_NEXT;
	}
	return r->deny ? ACL_DENY : ACL_PERMIT;
}

// acl_denies also says which rule decided, if one did.
__noinline int acl_denies(const struct port *in, const struct packet *p, __u32 *rule)
{
	if (!in || !p || !rule || p->flags & OPAQUE)
		return true;
	if (!p->family || is_neighbour_discovery(p))
		return false;
	for (__u32 i = 0; i < MAX_ACL_RULES && i < in->acl_length; i++) {
		int verdict = acl_try(in->acl_start + i, p);

		if (verdict != ACL_NEXT) {
			*rule = in->acl_start + i;
			return verdict == ACL_DENY;
		}
	}
	return false;
}

static __always_inline void count_rule(__u32 rule, const struct packet *p)
{
	struct acl_counters *c;

	if (rule != NO_RULE && (c = bpf_map_lookup_elem(&acl_counters, &rule))) {
		c->packets += p->frames;
		c->bytes += p->bytes;
	}
}
