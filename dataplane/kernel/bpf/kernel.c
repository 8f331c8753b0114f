// The kernel backend asks the FIB of its namespace for the way.
#include "pipeline.h"

#define AF_INET 2
#define AF_INET6 10
#define LOOPBACK 1

static __always_inline enum fate find_route(void *ctx, const struct port *in, const struct packet *p, struct way *way)
{
	struct bpf_fib_lookup fib = {
		.family = p->family == 4 ? AF_INET : AF_INET6,
		.l4_protocol = p->protocol,
		.tot_len = p->length > 0xffff ? 0xffff : p->length,
		.ifindex = in->wire,
	};

	// All the fragments of a packet must hash alike.
	if (has_ports(p->protocol) && !(p->flags & FRAGMENT)) {
		fib.sport = p->from_port;
		fib.dport = p->to_port;
	}
	__builtin_memcpy(fib.ipv6_src, p->from, sizeof(p->from));
	__builtin_memcpy(fib.ipv6_dst, p->to, sizeof(p->to));

	switch (bpf_fib_lookup(ctx, &fib, sizeof(fib), 0)) {
	case BPF_FIB_LKUP_RET_SUCCESS:
		way->wire = fib.ifindex;
		__builtin_memcpy(way->mac, fib.dmac, ETH_ALEN);
		return FORWARD;
	case BPF_FIB_LKUP_RET_BLACKHOLE:
		return DROP;
	case BPF_FIB_LKUP_RET_NO_NEIGH:
		// What belongs to the control plane is routed to lo.
		return fib.ifindex == LOOPBACK ? PUNT_OTHER : PUNT_UNRESOLVED;
	default:
		return PUNT_EXCEPTION;
	}
}
