package watch

import (
	"flag"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v4/pkg/packet/mrt"

	"github.com/vroom-net/vroom/internal/bgpfeed"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

var prefixFile = flag.String("prefixes", "", "the `file` with the table for benchmarks (default: a million generated prefixes)")

// onOneCore returns the table. The garbage collector has to share the core.
func onOneCore(b *testing.B) []netip.Prefix {
	cores := runtime.GOMAXPROCS(1)
	b.Cleanup(func() { runtime.GOMAXPROCS(cores) })
	if *prefixFile == "" {
		return bgpfeed.Generate(1_000_000)
	}
	return must(bgpfeed.ReadPrefixes(*prefixFile))
}

func heapBytes() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// updates packs a table as BGP does, with about six prefixes to an AS path.
func updates(prefixes []netip.Prefix, each func(i int, prefixes []netip.Prefix)) {
	for i := 0; i < len(prefixes); {
		n := 1
		for n < 6 && i+n < len(prefixes) && prefixes[i+n].Addr().Is4() == prefixes[i].Addr().Is4() {
			n++
		}
		each(i, prefixes[i:i+n])
		i += n
	}
}

// BenchmarkReset has a session with the whole table go down and come back, from
// the bytes of a feed to the report. The time includes loading the table first,
// which is not counted among the changes.
func BenchmarkReset(b *testing.B) {
	prefixes := onOneCore(b)
	path := func(i int) []uint32 { return []uint32{ispA.as, uint32(i), 7, 8}[:2+i%3] }
	measure := func(b *testing.B, run func() heard) {
		for b.Loop() {
			if h := run(); len(h.reports) != 1 || h.reports[0].Cause != SessionReset || h.reports[0].Prefixes != len(prefixes) || len(h.notices) > 0 {
				b.Fatalf("want one reset of %d prefixes; got %q, %q", len(prefixes), h.gists(), h.notices)
			}
		}
		b.ReportMetric(float64(2*len(prefixes)*b.N)/b.Elapsed().Seconds(), "changes/s")
	}
	b.Run("bmp", func(b *testing.B) {
		session := ispA.peerUp()
		updates(prefixes, func(i int, some []netip.Prefix) {
			session = append(session, ispA.monitor(ispA.announce(some, path(i)...))...)
		})
		messages := slices.Concat(session, ispA.peerDown(), session)
		measure(b, func() heard { return station(b, Options{}, messages) })
	})
	// Nothing says that the session failed. Its routes go in 30 s and return in 180.
	b.Run("mrt", func(b *testing.B) {
		var changes []byte
		updates(prefixes, func(i int, some []netip.Prefix) {
			changes = append(changes, ispA.mrt(10+30*i/len(prefixes), ispA.withdraw(some))...)
		})
		updates(prefixes, func(i int, some []netip.Prefix) {
			changes = append(changes, ispA.mrt(80+180*i/len(prefixes), ispA.announce(some, path(i)...))...)
		})
		files := writeFiles(b, dump(0, prefixes, ispA), append(changes, ispA.mrtState(2000, mrt.IDLE, mrt.CONNECT)...))
		measure(b, func() heard { return replayFiles(b, files...) })
	})
}

// BenchmarkChurn changes random prefixes at two routers for four hours of the
// engine's clock, and compares the heap after each hour with that after the first.
func BenchmarkChurn(b *testing.B) {
	prefixes := onOneCore(b)
	const perSecond, hours = 500, 4
	config := must(Options{MRT: []string{""}}.config())
	routes := []engine.Route{{}}
	for _, name := range []string{"a", "b", "c"} {
		routes = append(routes, engine.Route{Path: &engine.Path{Protocol: engine.BGP, Hops: []engine.Hop{{Name: name, Peer: name}}}})
	}
	for range b.N {
		empty := heapBytes()
		e, routers := engine.New(config, func(engine.Cluster) {}), []*engine.Router{{Name: "r1"}, {Name: "r2"}}
		for _, p := range prefixes {
			e.Load(routers[0], engine.Key{Prefix: p}, routes[1])
			e.Load(routers[1], engine.Key{Prefix: p}, routes[2])
		}
		b.ReportMetric((heapBytes()-empty)/float64(len(prefixes)), "still-B/prefix")
		random, heaps, busy := rand.New(rand.NewPCG(1, 2)), []float64{}, time.Duration(0)
		for hour := range hours {
			start := time.Now()
			for second := range 3600 {
				e.Advance(epoch.Add(time.Duration(3600*hour+second) * time.Second))
				for range perSecond {
					e.Change(routers[random.IntN(2)], engine.Key{Prefix: prefixes[random.IntN(len(prefixes))]}, routes[random.IntN(len(routes))])
				}
			}
			busy += time.Since(start)
			heaps = append(heaps, heapBytes()-empty)
		}
		runtime.KeepAlive(e)
		b.ReportMetric(perSecond*3600*hours/busy.Seconds(), "changes/s")
		b.ReportMetric(slices.Max(heaps)/float64(len(prefixes)), "busy-B/prefix")
		b.ReportMetric(heaps[hours-1]/heaps[0], "last/first-hour")
	}
}
