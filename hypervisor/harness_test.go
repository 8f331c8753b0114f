package hypervisor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/internal/scratchns"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits until problem returns nothing.
func eventually(t testing.TB, problem func() string) {
	t.Helper()
	deadline := time.Now().Add(10 * time.Second)
	for p := problem(); p != ""; p = problem() {
		if time.Now().After(deadline) {
			t.Fatal(p)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

type box struct {
	t  testing.TB
	ns netns.NsHandle
}

func newBox(t testing.TB) box {
	t.Helper()
	ns, err := scratchns.New()
	check(t, err)
	t.Cleanup(func() { _ = ns.Close() })
	return box{t, ns}
}

func (b box) try(input string, command ...string) (string, error) {
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Stdin = strings.NewReader(input + "\n")
	var out []byte
	err := rtnl.In(b.ns, func() (err error) { out, err = cmd.CombinedOutput(); return err })
	return string(out), err
}

func (b box) run(input string, command ...string) string {
	b.t.Helper()
	out, err := b.try(input, command...)
	if err != nil {
		b.t.Fatalf("%v: %v\n%s", command, err, out)
	}
	return out
}

func (b box) ip(lines ...string) string {
	b.t.Helper()
	return b.run(strings.Join(lines, "\n"), "ip", "-batch", "-")
}

func (b box) sysctl(settings ...string) {
	b.t.Helper()
	for _, s := range settings {
		path, value, _ := strings.Cut(s, "=")
		check(b.t, rtnl.In(b.ns, func() error { return os.WriteFile("/proc/sys/net/"+path, []byte(value), 0) }))
	}
}

// A router has eth1 to eth3, with indexes 11 to 13, each a veth to peer1 to
// peer3 in a namespace of their own.
type router struct {
	box
	outside box
}

var portNames = []string{"eth1", "eth2", "eth3"}

// newBareRouter has its ports down, as the target of a migration does.
func newBareRouter(t testing.TB) router {
	t.Helper()
	r := router{newBox(t), newBox(t)}
	r.outside.sysctl("ipv6/conf/default/disable_ipv6=1")
	var lines []string
	for i := 1; i <= 3; i++ {
		lines = append(lines,
			fmt.Sprintf("link add eth%d index 1%[1]d address 02:00:00:00:00:0%[1]d netns /proc/%d/fd/%d type veth peer name peer%[1]d netns /proc/%[2]d/fd/%[4]d", i, os.Getpid(), int(r.ns), int(r.outside.ns)),
			fmt.Sprintf("link set peer%d address 02:00:00:00:01:0%[1]d up", i))
	}
	r.outside.ip(lines...)
	return r
}

// newRouter has 10.0.N.1/24 and 2001:db8:N::1/64 on ethN.
func newRouter(t testing.TB) router {
	t.Helper()
	r := newBareRouter(t)
	r.sysctl("ipv4/ip_forward=1", "ipv6/conf/all/forwarding=1",
		"ipv6/conf/eth1/accept_dad=0", "ipv6/conf/eth2/accept_dad=0", "ipv6/conf/eth3/accept_dad=0")
	r.ip(slices.Concat([]string{"link set lo up"}, portUp(1), portUp(2), portUp(3))...)
	eventually(t, func() string { return r.ip("address show tentative") })
	return r
}

func portUp(n int) []string {
	return []string{
		fmt.Sprintf("link set eth%d up", n),
		fmt.Sprintf("link show eth%d", n), // Makes the kernel notice the carrier now.
		fmt.Sprintf("address replace 10.0.%d.1/24 dev eth%[1]d", n),
		fmt.Sprintf("address replace 2001:db8:%d::1/64 dev eth%[1]d nodad", n),
	}
}

func (r router) mirror() *Mirror {
	r.t.Helper()
	m, err := NewMirror(r.ns)
	check(r.t, err)
	r.t.Cleanup(func() { _ = m.Close() })
	return m
}

// twin returns an empty router with r's sysctls, and its replica.
func (r router) twin() (router, *Replica) {
	r.t.Helper()
	twin := newBareRouter(r.t)
	sysctls, err := ReadSysctls(r.ns)
	check(r.t, err)
	_, err = WriteSysctls(twin.ns, sysctls)
	check(r.t, err)
	replica, err := NewReplica(twin.ns)
	check(r.t, err)
	r.t.Cleanup(func() { _ = replica.Close() })
	return twin, replica
}

func attach(t testing.TB, m *Mirror, sink Sink, start Start) *Feed {
	t.Helper()
	f, err := m.Attach(t.Context(), sink, start)
	check(t, err)
	return f
}

func barrier(t testing.TB, feeds ...*Feed) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, f := range feeds {
		check(t, f.Barrier(ctx))
	}
}

// hold stops the mirror's goroutine until the result is called.
func hold(t testing.TB, m *Mirror) (release func()) {
	t.Helper()
	held, released := make(chan struct{}), make(chan struct{})
	_, err := m.mark(func() { close(held); <-released })
	check(t, err)
	<-held
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return release
}

// bulk adds or deletes routes faster than ip can.
func (b box) bulk(typ uint16, n int, route func(i int) rtnl.Route) error {
	conn, err := rtnl.Dial(b.ns)
	if err != nil {
		return err
	}
	defer conn.Close()
	var flags uint16
	if typ == unix.RTM_NEWROUTE {
		flags = unix.NLM_F_CREATE | unix.NLM_F_REPLACE
	}
	var body []byte
	for i := range n {
		r := route(i)
		body = r.Append(body[:0])
		conn.Queue(typ, flags, body)
	}
	return conn.Flush()
}

func viaPort(dst netip.Prefix, port int) rtnl.Route {
	gateway := netip.AddrFrom4([4]byte{10, 0, byte(port), 2})
	if dst.Addr().Is6() {
		gateway = netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, byte(port), 15: 2})
	}
	return rtnl.Route{
		Dst: dst, Table: unix.RT_TABLE_MAIN, Type: unix.RTN_UNICAST, Protocol: unix.RTPROT_BGP, Metric: 20,
		Hops: []rtnl.Hop{{Gateway: gateway, Index: uint32(10 + port)}},
	}
}

func nth4(i int) rtnl.Route {
	return viaPort(netip.PrefixFrom(netip.AddrFrom4([4]byte{byte(20 + i>>16), byte(i >> 8), byte(i), 0}), 24), 1+i%3)
}

func nth6(i int) rtnl.Route {
	return viaPort(netip.PrefixFrom(netip.AddrFrom16([16]byte{0x3f, 0xff, 0, byte(i >> 16), byte(i >> 8), byte(i)}), 48), 1+i%3)
}

// What differs between two namespaces that are the same: the veths' other ends,
// and how long ago a neighbour answered.
var incidental = regexp.MustCompile(`@if\d+| link-netns\S* \S+| (REACHABLE|STALE|DELAY|PROBE)`)

// shown is the whole namespace in the words of ip.
func (b box) shown() []string {
	lines := func(s string) []string { return strings.Split(incidental.ReplaceAllString(s, ""), "\n") }
	// The paths of an IPv6 route have no order.
	routes6 := lines(b.run("", "ip", "-6", "-o", "-d", "route", "show", "table", "all"))
	for i, route := range routes6 {
		parts := strings.Split(route, "\\")
		slices.Sort(parts[1:])
		routes6[i] = strings.Join(parts, "")
	}
	routes := append(lines(b.run("", "ip", "-4", "-o", "-d", "route", "show", "table", "all")), routes6...)
	return slices.Concat(
		lines(b.ip("address show", "nexthop show", "rule show")),
		lines(b.run("", "ip", "-6", "rule", "show")),
		// Tables and neighbours come in the order of a hash or of their creation.
		slices.Sorted(slices.Values(lines(b.ip("neighbour show nud permanent nud reachable nud stale nud delay nud probe")))),
		slices.SortedStableFunc(slices.Values(routes), func(a, b string) int {
			return strings.Compare(routeName.ReplaceAllString(a, "$1$2"), routeName.ReplaceAllString(b, "$1$2"))
		}))
}

// The order of a prefix's routes matters, unless they are anycast or local ones.
var routeName = regexp.MustCompile(`^(?:unicast|blackhole|unreachable|prohibit|throw) (\S+).*( table \S+).*`)

// A fakePlane holds what it is told, and refuses what a real one could not do.
type fakePlane struct {
	mu      sync.Mutex
	objects map[objectKey]dataplane.Object
	routes  map[routeKey]dataplane.Route
	// Called with the lock held, after each change.
	after func(dataplane.Change) error
}

func newFakePlane() *fakePlane {
	return &fakePlane{objects: map[objectKey]dataplane.Object{}, routes: map[routeKey]dataplane.Route{}}
}

func (p *fakePlane) Apply(changes []dataplane.Change) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	need := func(c dataplane.Change, id uint32) {
		if id != 0 && p.objects[nextHopKey(id)] == nil {
			err = errors.Join(err, fmt.Errorf("%s names missing next hop %d", c, id))
		}
	}
	for _, c := range changes {
		route, isRoute := c.Object.(dataplane.Route)
		switch {
		case isRoute && c.Delete:
			delete(p.routes, keyOf(route.Table, route.Prefix))
		case isRoute:
			need(c, route.Target.NextHop)
			p.routes[keyOf(route.Table, route.Prefix)] = route
		case c.Delete:
			delete(p.objects, planeKey(c.Object))
		default:
			h, _ := c.Object.(dataplane.NextHop)
			for _, m := range h.Members {
				need(c, m.ID)
			}
			p.objects[planeKey(c.Object)] = c.Object
		}
		if p.after != nil && err == nil {
			err = p.after(c)
		}
	}
	return err
}

func (p *fakePlane) Dump(visit func(dataplane.Object) error) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, o := range p.objects {
		err = errors.Join(err, visit(o))
	}
	for _, r := range p.routes {
		err = errors.Join(err, visit(r))
	}
	return err
}

func (p *fakePlane) watch(after func(dataplane.Change) error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.after = after
}

func dumped(t testing.TB, p Plane) (lines []string) {
	t.Helper()
	check(t, p.Dump(func(o dataplane.Object) error { lines = append(lines, o.String()); return nil }))
	slices.Sort(lines)
	return lines
}

// A printed is a route, a path or a next hop in the JSON of ip.
type printed struct {
	Type, Dst, Table, Gateway, Dev, Lladdr string
	Via                                    struct{ Host string }
	ID, Nhid, Weight                       int
	Flags                                  []string
	Metrics                                []struct{ MTU int }
	Nexthops, Group                        []printed
	Blackhole                              json.RawMessage
}

func (p printed) path(weighted bool) string {
	s := ""
	if gateway := p.Gateway + p.Via.Host; gateway != "" {
		s = " via " + gateway
	}
	s += " port 1" + strings.TrimPrefix(p.Dev, "eth")
	if weighted && p.Weight > 1 {
		s += " weight " + strconv.Itoa(p.Weight)
	}
	if slices.Contains(p.Flags, "onlink") {
		s += " onlink"
	}
	return s
}

// target returns nothing if every path is dead.
func (p printed) target() string {
	switch p.Type {
	case "unicast":
	case "broadcast", "anycast", "multicast":
		return "local"
	default:
		return p.Type
	}
	s := "unicast"
	if p.Nhid != 0 {
		s += " next hop " + strconv.Itoa(p.Nhid)
	} else {
		if len(p.Nexthops) == 0 {
			p.Nexthops = []printed{p}
		}
		alive := slices.DeleteFunc(p.Nexthops, func(h printed) bool { return slices.Contains(h.Flags, "dead") })
		if len(alive) == 0 {
			return ""
		}
		if strings.Contains(p.Dst, ":") {
			slices.SortFunc(alive, func(a, b printed) int { return strings.Compare(a.Dev+a.Gateway, b.Dev+b.Gateway) })
		}
		for _, h := range alive {
			s += h.path(len(alive) > 1)
		}
	}
	if len(p.Metrics) > 0 && p.Metrics[0].MTU != 0 {
		s += " mtu " + strconv.Itoa(p.Metrics[0].MTU)
	}
	return s
}

// forwarding works out from what ip prints which routes, next hops and
// neighbours a data plane must hold.
func (b box) forwarding() []string {
	show := func(args string) (list []printed) {
		check(b.t, json.Unmarshal([]byte(b.run("", strings.Fields("ip -j "+args)...)), &list))
		return list
	}
	routes := map[string]string{}
	for family, everywhere := range map[string]string{"-4": "0.0.0.0/0", "-6": "::/0"} {
		for _, r := range show(family + " -d route show table all") {
			if a, err := netip.ParseAddr(r.Dst); err == nil {
				r.Dst = netip.PrefixFrom(a, a.BitLen()).String()
			}
			r.Dst = strings.Replace(r.Dst, "default", everywhere, 1)
			key := strings.NewReplacer("main", "254", "local", "255").Replace("route " + r.Dst + " table " + r.Table)
			if target := r.target(); routes[key] == "" && target != "" {
				routes[key] = key + " " + target
			}
		}
	}
	lines := slices.Collect(maps.Values(routes))
	for _, h := range show("nexthop show") {
		var members []string
		for _, m := range h.Group {
			members = append(members, fmt.Sprintf("%d,%d", m.ID, max(m.Weight, 1)))
		}
		way := h.path(false)
		if members != nil {
			way = " group " + strings.Join(members, "/")
		} else if h.Blackhole != nil {
			way = " blackhole"
		}
		lines = append(lines, fmt.Sprintf("next hop %d%s", h.ID, way))
	}
	for _, n := range show("neighbour show") {
		if n.Lladdr != "" {
			lines = append(lines, fmt.Sprintf("neighbour %s%s mac %s", n.Dst, n.path(false), n.Lladdr))
		}
	}
	slices.Sort(lines)
	return lines
}

// differs compares a data plane with what ip says of the namespace.
func (b box) differs(p Plane) string {
	held := slices.DeleteFunc(dumped(b.t, p), func(s string) bool { return !strings.HasPrefix(s, "route") && !strings.HasPrefix(s, "ne") })
	return diff("data plane", b.forwarding(), held)
}

func diff(what string, want, got []string) string {
	if slices.Equal(want, got) {
		return ""
	}
	if len(want) > 5000 {
		return fmt.Sprintf("the %s differs: it has %d entries, and should have %d", what, len(got), len(want))
	}
	return fmt.Sprintf("the %s differs (-want +got):\n%s", what, cmp.Diff(want, got))
}

func (b box) mustEqual(p Plane) {
	b.t.Helper()
	if d := b.differs(p); d != "" {
		b.t.Fatal(d)
	}
}

type (
	request  = vroomv1.StreamStateRequest
	response = vroomv1.StreamStateResponse
)

// overGRPC returns a remote sink that leads to sink through a real server.
func overGRPC(t testing.TB, sink Sink) (Sink, *grpc.Server) {
	t.Helper()
	desc := grpc.StreamDesc{StreamName: "State", ClientStreams: true, ServerStreams: true, Handler: func(_ any, s grpc.ServerStream) error {
		return Serve(s.Context(), &grpc.GenericServerStream[request, response]{ServerStream: s}, sink)
	}}
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	server.RegisterService(&grpc.ServiceDesc{ServiceName: "test", Streams: []grpc.StreamDesc{desc}}, nil)
	path := filepath.Join(t.TempDir(), "s")
	listener, err := net.Listen("unix", path)
	check(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	conn, err := grpc.NewClient("unix:"+path, grpc.WithTransportCredentials(insecure.NewCredentials()))
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	stream, err := conn.NewStream(ctx, &desc, "/test/State")
	check(t, err)
	return Remote(&grpc.GenericClientStream[request, response]{ClientStream: stream}, cancel), server
}
