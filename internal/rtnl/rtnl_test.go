package rtnl

import (
	"bytes"
	"errors"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNamespace(t testing.TB) (netns.NsHandle, *Conn) {
	var ns netns.NsHandle
	check(t, thread.Disposable(func() (err error) { ns, err = netns.New(); return err }))
	c, err := Dial(ns)
	check(t, err)
	t.Cleanup(func() { _, _ = c.Close(), ns.Close() })
	return ns, c
}

func ip(t testing.TB, ns netns.NsHandle, lines ...string) string {
	t.Helper()
	cmd := exec.Command("ip", "-batch", "-")
	cmd.Stdin = strings.NewReader(strings.Join(lines, "\n"))
	var out []byte
	if err := In(ns, func() (err error) { out, err = cmd.CombinedOutput(); return err }); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return string(out)
}

func blackhole(i int) *Route {
	dst := netip.PrefixFrom(netip.AddrFrom4([4]byte{20, byte(i >> 8), byte(i), 0}), 24)
	return &Route{Dst: dst, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_BLACKHOLE}
}

func TestBatchNamesEachRefusal(t *testing.T) {
	const n = 5000
	ns, c := newNamespace(t)
	for i := range n {
		c.Queue(unix.RTM_NEWROUTE, unix.NLM_F_CREATE, blackhole(2*i).Append(nil))
	}
	check(t, c.Flush())

	var refused, want []netip.Prefix
	c.OnError = func(e *Error) error {
		var r Route
		check(t, r.Parse(e.Request.Body))
		refused = append(refused, r.Dst)
		return e
	}
	for i := range 2 * n {
		c.Queue(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL, blackhole(i).Append(nil))
		if i%2 == 0 {
			want = append(want, blackhole(i).Dst)
		}
	}
	if err := c.Flush(); !errors.Is(err, unix.EEXIST) || !slices.Equal(refused, want) {
		t.Errorf("Flush gave %v after %d refusals, not %d", err, len(refused), n)
	}
	if got := strings.Count(ip(t, ns, "route show"), "blackhole"); got != 2*n {
		t.Errorf("there are %d routes, not %d", got, 2*n)
	}

	bad := Route{Dst: blackhole(0).Dst, Type: unix.RTN_UNICAST, NextHop: 7}
	if err := c.Do(unix.RTM_NEWROUTE, unix.NLM_F_CREATE, bad.Append(nil)); err == nil || !strings.Contains(err.Error(), "Nexthop id does not exist") {
		t.Errorf("the kernel's explanation is missing from %v", err)
	}
}

func TestInterruptedDumpIsReported(t *testing.T) {
	const n = 3000
	ns, c := newNamespace(t)
	writer, err := Dial(ns)
	check(t, err)
	defer writer.Close()
	ip(t, ns, "link set lo up")
	add := func(id uint32) {
		writer.Queue(unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE, (&NextHop{ID: id, Family: unix.AF_INET, Blackhole: true}).Append(nil))
	}
	for id := range uint32(n) {
		add(1 + id)
	}
	check(t, writer.Flush())
	first := true
	err = c.Dump(unix.RTM_GETNEXTHOP, make([]byte, SizeofNextHop), func(Message) error {
		if first {
			add(n + 1)
		}
		first = false
		return writer.Flush()
	})
	if !errors.Is(err, ErrInterrupted) {
		t.Errorf("the dump gave %v", err)
	}
	if all, err := c.List(unix.RTM_GETNEXTHOP, make([]byte, SizeofNextHop)); err != nil || len(all) != n+1 {
		t.Errorf("the next dump gave %d next hops and %v", len(all), err)
	}
}

func TestSubscriptionGoesOnAfterAnOverrun(t *testing.T) {
	ns, c := newNamespace(t)
	s, err := Subscribe(ns, 8<<10, unix.RTNLGRP_IPV4_ROUTE)
	check(t, err)
	defer s.Close()
	for i := range 1000 {
		c.Queue(unix.RTM_NEWROUTE, unix.NLM_F_CREATE, blackhole(i).Append(nil))
	}
	check(t, c.Flush())
	var types []uint16
	note := func(m Message) error { types = append(types, m.Type); return nil }
	if err := s.Receive(note); !errors.Is(err, ErrOverrun) {
		t.Fatalf("Receive gave %v", err)
	}
	check(t, errors.Join(s.Discard(), c.Do(unix.RTM_DELROUTE, 0, blackhole(0).Append(nil)), s.Mark(1), s.Receive(note)))
	if !slices.Equal(types, []uint16{unix.RTM_DELROUTE, unix.NLMSG_ERROR}) {
		t.Errorf("received the types %v", types)
	}
}

type codec interface {
	Parse([]byte) error
	Append([]byte) []byte
}

// What was parsed and written once must come out the same a second time, or
// equal state would not make equal bytes.
func FuzzParse(f *testing.F) {
	ns, c := newNamespace(f)
	ip(f, ns, "link add name a type veth peer name b", "link set dev a up", "link set dev b up", "address add 10.0.0.1/24 dev a",
		"nexthop add id 1 via 10.0.0.2 dev a", "nexthop add id 2 group 1,9", "route add 20.0.0.0/8 nhid 2 mtu 1400",
		"route add 21.0.0.0/8 nexthop via inet6 fe80::1 dev a weight 7 nexthop via 10.0.0.2",
		"neighbour add 10.0.0.2 dev a lladdr 02:00:00:00:00:01")
	for typ, size := range map[uint16]int{
		unix.RTM_GETLINK: unix.SizeofIfInfomsg, unix.RTM_GETADDR: unix.SizeofIfAddrmsg, unix.RTM_GETROUTE: unix.SizeofRtMsg,
		unix.RTM_GETNEIGH: unix.SizeofNdMsg, unix.RTM_GETNEXTHOP: SizeofNextHop,
	} {
		check(f, c.Dump(typ, make([]byte, size), func(m Message) error {
			f.Add(appendMessage(nil, m.Type, 0, 0, m.Body))
			return nil
		}))
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		_ = Split(datagram, func(m Message) error {
			_ = refusalIn(m)
			var (
				route     Route
				address   Address
				neighbour Neighbour
			)
			for _, v := range []codec{&route, &address, &neighbour, new(NextHop), new(Link)} {
				if v.Parse(m.Body) != nil || v == &route && !route.Dst.IsValid() ||
					v == &address && !address.Prefix.IsValid() || v == &neighbour && !neighbour.IP.IsValid() {
					continue
				}
				once := v.Append(nil)
				check(t, v.Parse(once))
				if twice := v.Append(nil); !bytes.Equal(once, twice) {
					t.Errorf("%T became %x, and then %x", v, once, twice)
				}
			}
			return nil
		})
	})
}
