package hypervisor

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestReplicaIsFaithful(t *testing.T) {
	source := newRouter(t)
	source.sysctl("ipv6/conf/eth1/accept_dad=1", "ipv6/conf/eth2/accept_dad=1")
	source.ip("link set eth3 down mtu 9000 address 02:00:00:00:07:07", "address add 2001:db8:7::1/64 dev eth3",
		"address del fe80::ff:fe00:2/64 dev eth2", "address add fe80::77/64 dev eth2 nodad",
		"address add 192.0.2.1/32 dev lo", "address add 2001:db8::1/128 dev lo",
		"address add 10.0.1.9/24 broadcast + dev eth1 label eth1:9", "address add 10.8.0.1 peer 10.8.0.2/32 dev eth2",
		"address add 10.7.0.1/24 dev eth2 noprefixroute", "address add 10.6.0.1/24 dev eth2 metric 7",
		"nexthop add id 7 via 10.0.1.2 dev eth1 proto zebra", "nexthop add id 8 via fe80::2 dev eth2", "nexthop add id 9 blackhole",
		"nexthop add id 3 group 7,5/8", "nexthop add id 4 group 7/8 type resilient buckets 16",
		"route add 20.0.0.0/8 nhid 3 proto bgp metric 20 src 192.0.2.1", "route add 21.0.0.0/8 nhid 9", "route add 22.0.0.0/8 nhid 4",
		"route add 23.0.0.0/8 via 10.0.1.2 mtu lock 1300 advmss 1200 realm 5 table 1000", "route add 23.0.0.0/8 tos 0x10 via 10.0.2.2",
		"route add local 24.0.0.0/8 dev lo", "route add 3fff::/20 from 2001:db8::/32 via fe80::2 dev eth1 pref high",
		"route add 25.0.0.0/8 encap ip id 5 dst 10.0.1.2 dev eth1",
		// These stay, though they could no longer be added.
		"route add 10.5.0.0/24 dev eth1", "route add 26.0.0.0/8 via 10.5.0.2", "route del 10.5.0.0/24",
		"route add 2001:db8:5::/64 dev eth1", "nexthop add id 10 via 2001:db8:5::2 dev eth1", "route del 2001:db8:5::/64",
		"rule add pref 9 iif eth1 table 1000", "rule add pref 9 not fwmark 3 ipproto udp dport 53 table 7", "rule del pref 32767",
		"neighbour add 169.254.0.1 dev eth1 lladdr 02:00:00:00:02:01 proto zebra",
		"neighbour add fe80::2 dev eth2 lladdr 02:00:00:00:02:02 router nud stale")
	target, replica := source.twin()
	// Leftovers.
	target.ip("link set eth3 up", "address add 10.3.0.1/24 dev eth3", "nexthop add id 3 dev eth3", "route add 40.0.0.0/8 nhid 3", "route add blackhole 41.0.0.0/8")

	barrier(t, attach(t, source.mirror(), replica, FromSnapshot))
	if d := diff("replica", source.shown(), target.shown()); d != "" {
		t.Error(d)
	}
	if shown := target.ip("neighbour show fe80::2"); !strings.Contains(shown, "REACHABLE") {
		t.Errorf("a learnt neighbour would not age: %s", shown)
	}

	// Daemons have small pids, and the kernel hands out negative ids.
	target.mirror()
	ports := target.sockets()
	for port := range ports {
		if port <= 1<<22 || port >= 1<<31 {
			t.Errorf("netlink port %d may be a daemon's", port)
		}
	}
	if len(ports) == 0 {
		t.Error("no socket was found")
	}
}

func TestReplicaRefuses(t *testing.T) {
	source := newRouter(t)
	m := source.mirror()
	_, replica := source.twin()
	for _, c := range []struct {
		before func()
		start  Start
		want   string
	}{
		{func() {}, FromNow, "must be fed from a snapshot"},
		{func() { source.ip("link add br7 type bridge") }, FromSnapshot, "no interface br7"},
		{func() { check(t, replica.Close()) }, FromSnapshot, errClosed.Error()},
	} {
		c.before()
		if err := attach(t, m, replica, c.start).Barrier(t.Context()); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestSysctlsAreCarried(t *testing.T) {
	source, target := newRouter(t), newBareRouter(t)
	// Some overwrite others, and some bound others.
	settings := []string{
		"ipv4/conf/default/rp_filter=2", "ipv4/conf/eth1/rp_filter=1", "ipv4/conf/eth2/forwarding=0", "ipv4/conf/all/accept_redirects=1",
		"ipv6/conf/eth3/forwarding=0", "ipv4/neigh/eth1/base_reachable_time_ms=12340", "ipv4/fib_multipath_hash_policy=1",
		"ipv4/ipfrag_low_thresh=1000", "ipv4/ipfrag_high_thresh=2000", "core/somaxconn=77",
		"ipv4/ip_local_reserved_ports=" + strings.Trim(strings.ReplaceAll(fmt.Sprint(evens(100)), " ", ","), "[]"),
	}
	source.sysctl(settings...)
	want, err := ReadSysctls(source.ns)
	check(t, err)
	sent := proto.CloneOf(want)
	sent.Settings = append(sent.Settings, &vroomv1.Sysctl{Path: "ipv4/of_a_later_kernel", Value: "1"})
	missing, err := WriteSysctls(target.ns, sent)
	check(t, err)
	if !slices.Equal(missing, []string{"ipv4/of_a_later_kernel"}) {
		t.Errorf("missing: %q", missing)
	}
	for _, s := range settings {
		path, value, _ := strings.Cut(s, "=")
		if got := strings.TrimSpace(target.run("", "cat", "/proc/sys/net/"+path)); got != value {
			t.Errorf("%s is %s, not %s", path, got, value)
		}
	}
	if got, err := ReadSysctls(target.ns); err != nil || !proto.Equal(got, want) {
		t.Errorf("the settings differ afterwards (%v)", err)
	}

	for path, want := range map[string]string{
		"ipv4/../ipv4/ip_forward": "not a network sysctl",
		"netfilter/nf_log/2":      "not a network sysctl",
		"unix/max_dgram_qlen":     "not a network sysctl",
		"ipv4/ip_default_ttl":     "net/ipv4/ip_default_ttl: invalid argument",
	} {
		_, err := WriteSysctls(target.ns, &vroomv1.Sysctls{Settings: []*vroomv1.Sysctl{{Path: path, Value: "999"}}})
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}

func evens(n int) (list []int) {
	for i := range n {
		list = append(list, 2000+2*i)
	}
	return list
}

func TestPreflightNamesWhatCannotBeCarried(t *testing.T) {
	r := newRouter(t)
	m := r.mirror()
	found, err := m.Preflight(t.Context(), portNames)
	if err != nil || len(found) > 0 {
		t.Fatalf("a plain router gives %q, %v", found, err)
	}
	r.ip("link add br7 type bridge", "neighbour add proxy 10.0.1.7 dev eth1",
		"xfrm policy add src 10.0.1.1 dst 10.0.1.2 dir out",
		"route add 3fff::/20 dev eth1 expires 600",
		"route add 20.0.0.0/8 nexthop via 10.0.1.2 nexthop via 10.0.3.2", "link set eth3 down")
	r.run("", "tc", "qdisc", "add", "dev", "eth1", "root", "pfifo")
	_, err = r.try("", "nft", "table inet edge { chain in { ct count over 9 drop; }; }")
	found, preflightErr := m.Preflight(t.Context(), portNames)
	check(t, errors.Join(err, preflightErr))
	if d := diff("report", []string{
		"IPsec policies",
		"interface br7, which is not one of the router's ports",
		"nftables chain inet edge in, which counts connections",
		"proxy neighbour 10.0.1.7",
		"qdisc pfifo on eth1",
		"route 20.0.0.0/8 in table 254, which has a path over a link that is down",
		"route 3fff::/20 in table 254, which expires",
	}, found); d != "" {
		t.Error(d)
	}
}
