package hypervisor

import (
	"bufio"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/rtnl"
)

var prefixFile = flag.String("prefixes", "", "a file of prefixes, one a line, perhaps gzipped; without it, a million are made up")

func fullTable(b *testing.B) (table []netip.Prefix) {
	if *prefixFile == "" {
		for i := range 850_000 {
			table = append(table, nth4(i).Dst)
		}
		for i := range 150_000 {
			table = append(table, nth6(i).Dst)
		}
		return table
	}
	f, err := os.Open(*prefixFile)
	check(b, err)
	defer f.Close()
	var in io.Reader = f
	if strings.HasSuffix(*prefixFile, ".gz") {
		in, err = gzip.NewReader(f)
		check(b, err)
	}
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		p, err := netip.ParsePrefix(strings.TrimSpace(lines.Text()))
		check(b, err)
		table = append(table, p.Masked())
	}
	check(b, lines.Err())
	return table
}

// filled returns a router with n of the prefixes, from all over the table.
func filled(b *testing.B, table []netip.Prefix, n int) router {
	r := newRouter(b)
	check(b, r.bulk(unix.RTM_NEWROUTE, n, func(i int) rtnl.Route { return viaPort(table[i*len(table)/n], 1+i%3) }))
	return r
}

// A bell is a data plane that holds nothing, and tells when it is changed.
type bell chan struct{}

func (p bell) Apply([]dataplane.Change) error {
	select {
	case p <- struct{}{}:
	default:
	}
	return nil
}

func (bell) Dump(func(dataplane.Object) error) error { return nil }

func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkSnapshot starts a mirror and sends all that it has to a data plane.
func BenchmarkSnapshot(b *testing.B) {
	table := fullTable(b)
	for _, n := range []int{len(table) / 10, len(table)} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			r := filled(b, table, n)
			before := liveHeap()
			for b.Loop() {
				m, err := NewMirror(r.ns)
				check(b, err)
				barrier(b, attach(b, m, NewPlaneSink(make(bell)), FromSnapshot))
				b.StopTimer()
				b.ReportMetric((liveHeap()-before)/float64(n), "B/route")
				check(b, m.Close())
				b.StartTimer()
			}
		})
	}
	runtime.KeepAlive(table)
}

// BenchmarkLatency times, by turns at a thousand routes and at all of them, a
// change from the request to the data plane, a barrier, and attaching from now.
func BenchmarkLatency(b *testing.B) {
	table := fullTable(b)
	type rig struct {
		conn   *rtnl.Conn
		mirror *Mirror
		feed   *Feed
		plane  bell
	}
	var rigs []rig
	for _, n := range []int{1000, len(table)} {
		r := filled(b, table, n)
		conn, err := rtnl.Dial(r.ns)
		check(b, err)
		b.Cleanup(func() { _ = conn.Close() })
		m, plane := r.mirror(), make(bell, 1)
		f := attach(b, m, NewPlaneSink(plane), FromSnapshot)
		barrier(b, f)
		<-plane
		rigs = append(rigs, rig{conn, m, f, plane})
	}
	port := 0
	for _, c := range []struct {
		name string
		step func(*testing.B, rig)
	}{
		{"change", func(b *testing.B, r rig) {
			port++
			route := viaPort(netip.MustParsePrefix("198.51.100.0/25"), 1+port%3)
			check(b, r.conn.Do(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, route.Append(nil)))
			<-r.plane
		}},
		{"barrier", func(b *testing.B, r rig) { check(b, r.feed.Barrier(b.Context())) }},
		{"attach", func(b *testing.B, r rig) { attach(b, r.mirror, NewPlaneSink(make(bell)), FromNow).Detach() }},
	} {
		b.Run(c.name, func(b *testing.B) {
			var times [2][]time.Duration
			for range max(b.N, 1000) {
				for i, r := range rigs {
					start := time.Now()
					c.step(b, r)
					times[i] = append(times[i], time.Since(start))
				}
			}
			median := func(i int) float64 { slices.Sort(times[i]); return float64(times[i][len(times[i])/2]) / 1000 }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(0), "small-µs")
			b.ReportMetric(median(1), "full-µs")
			b.ReportMetric(median(1)/median(0), "full/small")
		})
	}
}

// BenchmarkReplicaFill copies the table into another namespace over gRPC. The
// baseline adds it there with one call of package netlink for each route.
func BenchmarkReplicaFill(b *testing.B) {
	table := fullTable(b)
	source := filled(b, table, len(table))
	m := source.mirror()
	_, err := m.Routes(b.Context())
	check(b, err)

	handle, err := netlink.NewHandleAt(newRouter(b).ns, unix.NETLINK_ROUTE)
	check(b, err)
	defer handle.Close()
	start := time.Now()
	for i, p := range table {
		hop := viaPort(p, 1+i%3).Hops[0]
		dst := &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
		check(b, handle.RouteAdd(&netlink.Route{Dst: dst, Gw: hop.Gateway.AsSlice(), LinkIndex: int(hop.Index), Priority: 20}))
	}
	baseline := time.Since(start)

	for b.Loop() {
		b.StopTimer()
		_, replica := source.twin()
		far, _ := overGRPC(b, replica)
		b.StartTimer()
		barrier(b, attach(b, m, far, FromSnapshot))
	}
	b.ReportMetric(baseline.Seconds()*float64(b.N)/b.Elapsed().Seconds(), "x-RouteAdd")
}

func BenchmarkReadSysctls(b *testing.B) {
	r := newRouter(b)
	for b.Loop() {
		_, err := ReadSysctls(r.ns)
		check(b, err)
	}
}
