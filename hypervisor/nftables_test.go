package hypervisor

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

const richRuleset = `
table inet edge {
	comment "the border"
	counter seen { packets 7 bytes 700 }
	quota spent { over 10 bytes used 10 bytes }
	limit gently { rate 10/second }
	set bogons { type ipv4_addr; flags interval; elements = { 0.0.0.0/8, 10.0.0.0/8, 11.0.0.0/8, 192.0.2.7, 240.0.0.0/4 } }
	set services { type ipv6_addr . inet_service; flags interval; elements = { 2001:db8::/32 . 1-1023, 3fff::1 . 179 } }
	set noisy { type ipv4_addr; flags dynamic; size 100; counter; elements = { 192.0.2.1 counter packets 3 bytes 30 } }
	map tallies { type inet_service : counter; elements = { 22 : "seen" } }
	chain abroad { ip saddr @bogons counter packets 5 bytes 500 drop comment "never routed"; }
	chain forward {
		type filter hook forward priority -5; policy drop;
		iifname vmap { "eth1" : jump abroad, "eth2" : accept }
		tcp flags syn tcp option maxseg size set rt mtu
		tcp option sack-perm exists ip dscp set af11
		ip6 daddr . tcp dport @services limit name "gently" accept
		udp dport { 53, 1000-2000 } add @noisy { ip saddr } quota name "spent" reject with icmpx type admin-prohibited
		counter name tcp dport map @tallies
		fib saddr . iif oif missing log prefix "spoofed " drop
		meta l4proto icmp jump { limit rate 5/second accept; }
		meta mark set jhash ip saddr mod 4 seed 0x5
	}
}
table netdev early { chain in { type filter hook ingress device "eth1" priority 0; ether type 0x8847 drop; }; }
table ip6 idle { flags dormant; }
`

func TestReplicaFollowsNftables(t *testing.T) {
	source := newRouter(t)
	target, replica := source.twin()
	target.run("table ip leftover {}", "nft", "-f", "-")
	m := source.mirror()
	feed := attach(t, m, replica, FromSnapshot)
	var many []string
	for i := range 3000 {
		many = append(many, fmt.Sprintf("100.%d.%d.0/24", i>>7, i&127*2))
	}
	for _, script := range []string{
		"",
		richRuleset,
		"add element inet edge bogons { " + strings.Join(many, ", ") + " }",
		"delete table netdev early",
		"flush ruleset",
	} {
		source.run(script, "nft", "-f", "-")
		barrier(t, feed)
		list := func(r router) []string { return strings.Split(r.run("", "nft", "list", "ruleset"), "\n") }
		if d := diff("ruleset", list(source), list(target)); d != "" {
			t.Fatalf("after %.40q: %s", script, d)
		}
	}

	source.run("table ip own { chain out { type filter hook output priority 0; ip daddr 127.0.0.9 counter; }; }", "nft", "-f", "-")
	barrier(t, feed)
	source.run("", "ping", "-c1", "127.0.0.9")
	m.Recount()
	barrier(t, feed)
	if shown := target.run("", "nft", "list", "ruleset"); !strings.Contains(shown, "packets 1 ") {
		t.Errorf("the counter has not followed: %s", shown)
	}
}

// Each kind of translation, of each protocol that has ports or the like.
func TestReplicaGetsConnections(t *testing.T) {
	source := newRouter(t)
	source.run(`table inet t {
		chain out {
			type nat hook output priority 0
			ip daddr 10.0.1.9 udp dport 7 dnat ip to 10.0.1.2:77
			ip6 daddr 2001:db8:1::9 dnat ip6 to 2001:db8:1::2
			ip daddr 127.0.0.9 tcp dport 9 ct mark set 5 redirect to :179
		}
		chain post { type nat hook postrouting priority 0; meta l4proto { udp, icmp, icmpv6 } masquerade to :4000-4100; }
	}`, "nft", "-f", "-")
	target, replica := source.twin()
	m := source.mirror()
	feed := attach(t, m, replica, FromSnapshot)
	barrier(t, feed)

	check(t, rtnl.In(source.ns, func() error {
		listener, err := net.Listen("tcp4", ":179")
		if err != nil {
			return err
		}
		t.Cleanup(func() { _ = listener.Close() })
		for _, to := range []string{"udp 10.0.1.9:7", "udp 10.0.2.2:7", "udp [2001:db8:1::9]:7", "tcp 127.0.0.9:9", "tcp 127.0.0.1:179"} {
			network, address, _ := strings.Cut(to, " ")
			conn, err := net.Dial(network, address)
			if err != nil {
				return err
			}
			t.Cleanup(func() { _ = conn.Close() })
			if _, err := conn.Write([]byte("x")); err != nil {
				return err
			}
		}
		return nil
	}))
	source.run("", "sh", "-c", "ping -c1 -W.01 10.0.2.2; ping -c1 -W.01 2001:db8:1::9; true")
	m.Recount()
	barrier(t, feed)

	tracked := func(r router) []string {
		// The fifth column is the time that is left.
		return strings.Split(r.run("", "sh", "-c", `awk '{ $5 = ""; sub(/ use=.*/, ""); print }' /proc/net/nf_conntrack | sort`), "\n")
	}
	if want := tracked(source); len(want) < 7 {
		t.Errorf("the source tracks only %q", want)
	} else if d := diff("connections", want, tracked(target)); d != "" {
		t.Error(d)
	}
}

// No barrier is used, so each case also shows that the mirror notices by itself.
func TestDetoursTakeTheSlowPath(t *testing.T) {
	r := newRouter(t)
	m, plane := r.mirror(), newFakePlane()
	feed := attach(t, m, NewPlaneSink(plane), FromSnapshot)
	expect := func(want string) {
		t.Helper()
		eventually(t, func() string {
			if got := strings.Join(m.Caveats().Detours, "; "); got != want {
				return fmt.Sprintf("the detours are %q, not %q", got, want)
			}
			return ""
		})
		barrier(t, feed)
		check(t, feed.Verify(t.Context(), plane))
		plane.mu.Lock()
		defer plane.mu.Unlock()
		for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
			rules := plane.objects[rulesKey(family)].(dataplane.Rules)
			if slow := rules.List[0] == (dataplane.Rule{Action: dataplane.SlowPath}); slow != (want != "") {
				t.Errorf("with detours %q, the data plane has %v", want, rules)
			}
		}
	}
	nft := func(table, chain string) string {
		return fmt.Sprintf("nft 'table %s { chain c { type filter hook %s; }; }'", table, chain)
	}
	const flush = "nft flush ruleset"
	for _, c := range []struct{ do, undo, want string }{
		{nft("inet t", "forward priority 0; udp dport 53 drop"), flush, "nftables chain inet t c"},
		{nft("ip6 t", "forward priority 0; policy drop"), flush, "nftables chain ip6 t c"},
		{nft("ip t", "prerouting priority 0; counter"), flush, "nftables chain ip t c"},
		{nft("ip t", "postrouting priority 0; counter"), flush, "nftables chain ip t c"},
		{nft("netdev t", `ingress device "eth1" priority 0; drop`), flush, "nftables chain netdev t c"},
		{nft("inet t", "input priority 0; udp dport 53 drop"), flush, ""},
		{nft("inet t", "forward priority 0; policy accept"), flush, ""},
		{"ip xfrm policy add dst 10.0.2.0/24 dir fwd action block", "ip xfrm policy flush", "IPsec policies"},
		{"tc qdisc add dev eth2 root tbf rate 1mbit burst 9k limit 9k", "tc qdisc del dev eth2 root", "qdisc tbf on eth2"},
		{"echo 1 >/proc/sys/net/ipv4/conf/eth1/rp_filter", "echo 0 >/proc/sys/net/ipv4/conf/eth1/rp_filter", "rp_filter on eth1"},
		{"ip link add br0 type bridge; ip link set eth3 master br0", "ip link del br0", "eth3 in bridge br0"},
	} {
		r.run("", "sh", "-ec", c.do)
		if c.want == "" {
			barrier(t, feed)
		}
		expect(c.want)
		r.run("", "sh", "-ec", c.undo)
		expect("")
	}

	const pass = 2
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, pass), asm.Return()}})
	check(t, err)
	defer program.Close()
	check(t, rtnl.In(r.ns, func() error {
		return netlink.LinkSetXdpFd(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 11}}, program.FD())
	}))
	expect("an XDP program on eth1")
}
