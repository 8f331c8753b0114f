package hypervisor

import (
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// BenchmarkFreeze times what a migration asks of a mirror while the router is
// frozen, by turns at a thousand routes and at a million. The rest is measured
// by vroom bench fib.
func BenchmarkFreeze(b *testing.B) {
	var feeds [2]*Feed
	for i, n := range []int{1000, 1_000_000} {
		r := newRouter(b)
		check(b, r.bulk(unix.RTM_NEWROUTE, n, nth4))
		_, feeds[i] = fed(b, r.mirror())
	}
	for name, step := range map[string]func(*testing.B, *Feed){
		"barrier": func(b *testing.B, f *Feed) { check(b, f.Barrier(b.Context())) },
		"attach":  func(b *testing.B, f *Feed) { attach(b, f.mirror, NewPlaneSink(newFakePlane()), FromNow).Detach() },
	} {
		b.Run(name, func(b *testing.B) {
			var times [2][]time.Duration
			for b.Loop() {
				for i, f := range feeds {
					start := time.Now()
					step(b, f)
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

func BenchmarkReadSysctls(b *testing.B) {
	r := newRouter(b)
	for b.Loop() {
		_, err := ReadSysctls(r.ns)
		check(b, err)
	}
}
