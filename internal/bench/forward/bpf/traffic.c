// The generator and the sink of the forwarding benchmark, and a forwarder that
// looks up in the kernel's LPM trie.
#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/udp.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#define FRAME_BYTES 64
#define PORT_DISCARD 9

// An IPv4 address is mapped into IPv6.
struct address {
	__be32 words[4];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__type(key, __u32);
	__type(value, struct address);
} destinations SEC(".maps");

volatile const __u32 destination_count;
volatile const struct address source4, source6;
volatile const __u16 router_mac[3];

// A few frames go round and round: the sink counts each, and sends it again as
// the next packet. Nothing is allocated, and no queue can overflow.
struct run {
	// The interface that leads to the forwarder.
	__u32 ifindex;
	// The destination of the next packet.
	__u32 next;
	// The packets to send, those sent, and those that have come back.
	__u32 wanted, sent, received;
	__u64 began, ended;
} run;

static __always_inline void write_ipv4(struct iphdr *ip, __be32 to)
{
	const __u32 *word = (const __u32 *)ip;
	__u64 sum;

	*ip = (struct iphdr){
		.version = 4, .ihl = 5, .tot_len = bpf_htons(FRAME_BYTES - ETH_HLEN), .ttl = IPDEFTTL,
		.protocol = IPPROTO_UDP, .saddr = source4.words[3], .daddr = to,
	};
	asm volatile("" ::: "memory");
	sum = (__u64)word[0] + word[1] + word[2] + word[3] + word[4];
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	ip->check = ~(sum + (sum >> 16));
}

static __always_inline void write_ipv6(struct ipv6hdr *ip, const struct address *to)
{
	*(__be32 *)ip = bpf_htonl(6 << 28);
	ip->payload_len = bpf_htons(FRAME_BYTES - ETH_HLEN - sizeof(*ip));
	ip->nexthdr = IPPROTO_UDP;
	ip->hop_limit = IPDEFTTL;
#pragma unroll
	for (int i = 0; i < 4; i++) {
		ip->saddr.in6_u.u6_addr32[i] = source6.words[i];
		ip->daddr.in6_u.u6_addr32[i] = to->words[i];
	}
}

static __always_inline int generate(struct xdp_md *ctx)
{
	void *data = (void *)(long)ctx->data;
	struct ethhdr *eth = data;
	__u32 next = run.next;
	const struct address *to = bpf_map_lookup_elem(&destinations, &next);
	struct udphdr *udp;
	__u16 *macs = data;

	if (!to || data + FRAME_BYTES > (void *)(long)ctx->data_end)
		return XDP_DROP;
	run.next = next + 1 < destination_count ? next + 1 : 0;

#pragma unroll
	for (int i = 0; i < 3; i++) {
		macs[i] = router_mac[i];
		macs[3 + i] = bpf_htons(0x0200);
	}
	if (to->words[0]) {
		eth->h_proto = bpf_htons(ETH_P_IPV6);
		write_ipv6(data + ETH_HLEN, to);
		udp = data + ETH_HLEN + sizeof(struct ipv6hdr);
	} else {
		eth->h_proto = bpf_htons(ETH_P_IP);
		write_ipv4(data + ETH_HLEN, to->words[3]);
		udp = data + ETH_HLEN + sizeof(struct iphdr);
	}
	udp->source = udp->dest = bpf_htons(PORT_DISCARD);
	udp->len = bpf_htons(data + FRAME_BYTES - (void *)udp);
	udp->check = 0;
	return bpf_redirect(run.ifindex, 0);
}

SEC("xdp")
int sink(struct xdp_md *ctx)
{
	const struct ethhdr *eth = (void *)(long)ctx->data;
	int encapsulation = (void *)(long)ctx->data_end - (void *)eth - FRAME_BYTES;

	// Whatever a router says for itself is multicast.
	if ((void *)(eth + 1) > (void *)(long)ctx->data_end || eth->h_dest[0] & 1)
		return XDP_DROP;
	// A frame that joins has no source yet.
	if (eth->h_source[0] && ++run.received == run.wanted)
		run.ended = bpf_ktime_get_ns();
	if (run.sent >= run.wanted)
		return XDP_DROP;
	if (!run.sent++)
		run.began = bpf_ktime_get_ns();
	if (encapsulation && bpf_xdp_adjust_head(ctx, encapsulation))
		return XDP_DROP;
	return generate(ctx);
}

struct prefix4 {
	__u32 bits;
	__be32 address;
};

struct prefix6 {
	__u32 bits;
	struct address address;
};

// The values are interface indexes.
struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct prefix4);
	__type(value, __u32);
} lpm4 SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_LPM_TRIE);
	__uint(map_flags, BPF_F_NO_PREALLOC);
	__type(key, struct prefix6);
	__type(value, __u32);
} lpm6 SEC(".maps");

// It does nothing but look up and redirect, so no data plane built on the LPM
// trie could be faster.
SEC("xdp")
int forward_by_lpm(struct xdp_md *ctx)
{
	const struct ethhdr *eth = (void *)(long)ctx->data;
	const __u32 *out;

	if ((void *)eth + FRAME_BYTES > (void *)(long)ctx->data_end)
		return XDP_DROP;
	if (eth->h_proto == bpf_htons(ETH_P_IP)) {
		struct prefix4 key = {32, ((const struct iphdr *)(eth + 1))->daddr};

		out = bpf_map_lookup_elem(&lpm4, &key);
	} else {
		struct prefix6 key = {128, *(const struct address *)&((const struct ipv6hdr *)(eth + 1))->daddr};

		out = bpf_map_lookup_elem(&lpm6, &key);
	}
	return out ? bpf_redirect(*out, 0) : XDP_DROP;
}

char traffic_license[] SEC("license") = "Dual BSD/GPL";
