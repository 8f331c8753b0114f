// The xdp backend. Its XDP program forwards or drops what it can, and passes the
// rest, uncounted, to the tc program, which decides again from the same maps.
#include "early.h"
#include "pipeline.h"
#include "trie.h"

#define MAX_NEIGHBOURS 32768

struct neighbour {
	__be32 address[4];
	__u32 wire;
	__u32 family;
};

struct {
	__uint(type, BPF_MAP_TYPE_HASH);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__uint(max_entries, MAX_NEIGHBOURS);
	__type(key, struct neighbour);
	__type(value, __u16[3]);
} neighbours SEC(".maps");

// The agent's way to give each router its own hash.
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, __u32);
} hash_seed SEC(".maps");

static __always_inline __u64 mix(__u64 hash, __u32 a, __u32 b)
{
	hash = (hash ^ ((__u64)a << 32 | b)) * 0x9e3779b97f4a7c15;
	return hash ^ hash >> 29;
}

__noinline __u32 flow_hash(const struct packet *p)
{
	__u32 zero = 0, *seed = bpf_map_lookup_elem(&hash_seed, &zero), ports = 0;
	__u64 hash;

	if (!p || !seed)
		return 0;
	// All the fragments of a packet must hash alike.
	if (has_ports(p->protocol) && !(p->flags & FRAGMENT))
		ports = p->from_port << 16 | p->to_port;
	hash = mix(0, *seed, p->protocol);
#pragma unroll
	for (int i = 0; i < 4; i++)
		hash = mix(hash, p->from[i], p->to[i]);
	return mix(mix(hash, ports, 0), 0, 0) >> 32;
}

static __always_inline enum fate fate_of(__u32 action)
{
	if (action == ACTION_LOCAL || action == ACTION_SLOW_PATH)
		return PUNT_OTHER;
	return action == ACTION_BLACKHOLE ? DROP : PUNT_EXCEPTION;
}

// match_rules returns a leaf's value, or the action of a rule.
static __always_inline __u32 match_rules(void *cells, __u32 wire, const struct packet *p)
{
	const struct header *header = cell(cells, 0);
	__u32 next, found;

	if (!header)
		return ACTION_SLOW_PATH;
	next = p->family == 4 ? READ_ONCE(header->rules[0]) : READ_ONCE(header->rules[1]);
#pragma nounroll
	for (int i = 0; i < MAX_RULES && next; i++) {
		const struct rule *rule = cell(cells, next);

		if (!rule)
			break;
		next = rule->next;
		if ((rule->wire && rule->wire != wire) || (rule->has_selector && !selects(&rule->selector, p)))
			continue;
		if (rule->action != ACTION_FORWARD)
			return rule->action;
		found = longest_match(rule->root, p);
		if (found && found != ACTION_THROW)
			return found;
	}
	return ACTION_UNREACHABLE;
}

static __always_inline const struct hop *choose_hop(void *cells, const struct paths *paths, const struct packet *p)
{
	__u32 hash;

	if (paths->hops[0].bound == 0xffffffff)
		return &paths->hops[0];
	hash = flow_hash(p);
#pragma nounroll
	for (int i = 0; i <= MAX_HOPS / HOPS_PER_CELL && paths; i++) {
#pragma unroll
		for (int j = 0; j < HOPS_PER_CELL; j++)
			if (hash <= paths->hops[j].bound)
				return &paths->hops[j];
		paths = cell(cells, paths->next);
	}
	return NULL;
}

__noinline int follow_group(__u32 index, const struct packet *p, struct way *way)
{
	void *cells = open_cells();
	const struct group *group = cells ? cell(cells, index) : NULL;
	const struct paths *paths = group ? cell(cells, READ_ONCE(group->paths)) : NULL;
	const struct hop *hop;
	const __u16 *mac;

	if (!paths || !p || !way)
		return PUNT_OTHER;
	if (paths->action != ACTION_FORWARD)
		return fate_of(paths->action);
	if (paths->mtu && p->length > paths->mtu)
		return PUNT_EXCEPTION;
	hop = choose_hop(cells, paths, p);
	if (!hop || hop->kind == HOP_UNRESOLVED)
		return PUNT_UNRESOLVED;

	way->wire = hop->wire;
	mac = hop->mac;
	if (hop->kind == HOP_CONNECTED) {
		struct neighbour key = {{p->to[0], p->to[1], p->to[2], p->to[3]}, hop->wire, p->family};

		mac = bpf_map_lookup_elem(&neighbours, &key);
		if (!mac)
			return PUNT_UNRESOLVED;
	}
	__builtin_memcpy(way->mac, mac, ETH_ALEN);
	return FORWARD;
}

// This is global so that the verifier does not read it again for each way that
// a frame can reach it.
__noinline int look_up(__u32 wire, const struct packet *p, struct way *way)
{
	void *cells = open_cells();
	__u32 found;

	if (!cells || !p)
		return PUNT_OTHER;
	found = match_rules(cells, wire, p);
	return found < FIRST_CELL ? fate_of(found) : follow_group(found, p, way);
}

static __always_inline enum fate find_route(void *ctx, const struct port *in, const struct packet *p, struct way *way)
{
	return look_up(in->wire, p, way);
}

SEC("xdp.frags")
int from_wire_xdp(struct xdp_md *ctx)
{
	const struct port *in = of_port(&ports, ctx->ingress_ifindex);
	void *end = (void *)(long)ctx->data_end;
	struct ethhdr *eth = (void *)(long)ctx->data;
	struct iphdr *ip = (void *)(eth + 1);
	struct decision d = {};
	struct packet p = {};

	if (!in || (void *)(ip + 1) > end)
		return XDP_PASS;
	// A frame in several buffers seems cut short, and so is passed on too. Older
	// kernels could not redirect it.
	read_frame(&p, eth, end, end - (void *)eth);
	if (p.flags & (NOT_ROUTED | MALFORMED | OPAQUE))
		return XDP_PASS;
	d.fate = decide(ctx, in, eth, &p, &d);
	if (d.fate > DROP)
		return XDP_PASS;
	count(in, &p, &d);
	if (d.fate == DROP)
		return XDP_DROP;

	readdress(eth, &d);
	if (eth->h_proto == bpf_htons(ETH_P_IP))
		lower_ttl(ip);
	else
		((struct ipv6hdr *)ip)->hop_limit--;
	if (d.jack && leave_early(ctx, d.jack, d.out_flags & PORT_ROOM_FOR_GRE) == XDP_REDIRECT)
		return XDP_REDIRECT;
	return bpf_redirect(d.way.wire, 0);
}
