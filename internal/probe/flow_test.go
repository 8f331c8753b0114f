package probe

import (
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
)

// run sends a flow, and calls disturb once 200 probes have left.
func run(t *testing.T, spec FlowSpec, disturb func(*Flow)) FlowResult {
	t.Helper()
	f, err := StartFlow(spec)
	must(t, err)
	sendMore(t, f)
	disturb(f)
	sendMore(t, f)
	r, err := f.Stop()
	must(t, err)
	t.Log(r)
	return r
}

func sendMore(t *testing.T, f *Flow) {
	sent := f.Sent()
	await(t, func() bool { return f.Sent() > sent+200 })
}

func TestFlowIsWholeOnAWire(t *testing.T) {
	p := newPair(t)
	for _, spec := range []FlowSpec{{From: p.a4, To: p.b4, Rate: 5000}, {From: p.a4, To: p.b4, Rate: 5000, Size: 1500}, {From: p.b6, To: p.a6, Rate: 5000, Size: 1500}} {
		if r := run(t, spec, func(*Flow) {}); !r.Whole() || r.MaxDelay <= 0 {
			t.Errorf("to %s: %v", spec.To.Addr, r)
		}
	}
}

func TestFlowCountsWhatTheKernelDropped(t *testing.T) {
	p := newPair(t)
	r := run(t, FlowSpec{From: p.a4, To: p.b4, Rate: 5000, Size: 1400}, func(f *Flow) {
		shell(t, p.b4.In, "ip link set wire mtu 1300")
		sendMore(t, f)
		shell(t, p.b4.In, "ip link set wire mtu 1500")
	})
	if r.Whole() || r.Lost < 200 || len(r.Gaps) != 1 || r.Gaps[0].Count != r.Lost {
		t.Fatalf("want one gap of 200 or more: %v", r)
	}
	shell(t, p.a4.In, "ip -s link show wire | awk '/TX:/ { getline; exit $4 != "+strconv.FormatUint(r.Lost, 10)+" }'")
}

func TestProbesAreNeverFragmented(t *testing.T) {
	p := newPair(t)
	for _, spec := range []FlowSpec{{From: p.a4, To: p.b4, Rate: 5000, Size: 1501}, {From: p.a6, To: p.b6, Rate: 5000, Size: 1501}} {
		if r := run(t, spec, func(*Flow) {}); r.Lost != r.Sent {
			t.Errorf("to %s: %v", spec.To.Addr, r)
		}
	}
}

func TestOwnOverflowIsNotLoss(t *testing.T) {
	p := newPair(t)
	r := run(t, FlowSpec{From: p.a4, To: p.b4, Rate: 20000}, func(f *Flow) {
		must(t, unix.SetsockoptInt(f.receiver.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
	})
	if r.Whole() || r.Overflowed == 0 || r.Lost != 0 {
		t.Error(r)
	}
}

func TestTally(t *testing.T) {
	counts := tally{limit: 1000}
	for _, number := range []uint64{0, 1, 1, 5, 4, 70, 500, 1000} {
		counts.add(number, 100, 130)
	}
	near := time.Unix(0, 100)
	want := FlowResult{
		Sent: 72, Lost: 67, Duplicated: 1, Reordered: 1, Damaged: 2, MeanDelay: 30, MaxDelay: 30,
		Gaps: []Gap{{2, 2, near}, {6, 64, near}, {71, 1, near}},
	}
	if diff := cmp.Diff(want, counts.result(72)); diff != "" {
		t.Error(diff)
	}
}

func TestStream(t *testing.T) {
	p := newPair(t)
	start := func() *Stream {
		s, err := StartStream(p.a6, p.b6, 50e6)
		must(t, err)
		run(t, FlowSpec{From: p.a6, To: p.b6, Rate: 5000}, func(*Flow) {})
		return s
	}
	if r, err := start().Stop(); err != nil || !r.Whole() || r.Sent != r.Received {
		t.Errorf("%v: %v", r, err)
	}
	s := start()
	_, err := s.out.Write([]byte("x"))
	must(t, err)
	if r, _ := s.Stop(); r.Whole() {
		t.Errorf("a foreign byte went unnoticed: %v", r)
	}
}

// BenchmarkFlow reports how near the generator gets to the rate asked for.
func BenchmarkFlow(b *testing.B) {
	p := newPair(b)
	for name, spec := range map[string]FlowSpec{"100kpps": {From: p.a4, To: p.b4, Rate: 100_000}, "900Mbit": {From: p.a4, To: p.b4, Rate: 75_000, Size: 1500}} {
		b.Run(name, func(b *testing.B) {
			f, err := StartFlow(spec)
			must(b, err)
			await(b, func() bool { return f.Sent() >= uint64(b.N) })
			r, err := f.Stop()
			must(b, err)
			b.ReportMetric(float64(r.Sent)/r.Duration.Seconds()/float64(spec.Rate), "sent/asked")
		})
	}
}

func TestBatchedProbesArriveOneByOne(t *testing.T) {
	p := newPair(t)
	shell(t, p.a4.In, "ethtool -K wire tx-udp-segmentation off")
	for _, spec := range []FlowSpec{{From: p.a4, To: p.b4}, {From: p.a6, To: p.b6, Size: 1500}} {
		spec.Rate, spec.Batched = 50_000, true
		r := run(t, spec, func(*Flow) {})
		if !r.Whole() {
			t.Errorf("to %s: %v", spec.To.Addr, r)
		}
		shell(t, p.b4.In, "ip -s link show wire | awk '/RX:/ { getline; exit $2 < "+strconv.FormatUint(r.Sent, 10)+" }'")
	}
}
