// Package witness sends traffic and watches neighbours while a test acts. It
// collects evidence and judges nothing.
package witness

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

// Plan says what to send and what to watch.
type Plan struct {
	Paths []Path
	// Neighbours are FRR routers, with the number of sessions that each has.
	Neighbours map[string]int
	Taps       []Tap
}

// Path carries probes both ways between two nodes.
type Path struct {
	A, B End
	// Rate, Size and Batched are as in probe.FlowSpec.
	Rate, Size int
	Batched    bool
	// Stream adds a TCP stream from A to B, at this many bits a second.
	Stream uint64
}

// End is a node and one of its addresses.
type End struct{ Node, Addr string }

// Tap is an interface of a node that does not move.
type Tap struct{ Node, Interface string }

// Evidence is what was seen, by the name of where it was seen.
type Evidence struct {
	Flows    map[string]Flow
	Streams  map[string]probe.StreamResult
	Sessions map[string][]adjacency.Session
	Events   map[string][]probe.Event
	// Migrations are those that began and ended meanwhile, with their verdicts.
	Migrations []*vroomv1.Migration
}

// Flow is a result, and the rate that was asked for.
type Flow struct {
	probe.FlowResult
	Rate int
}

// Witness is at work until Stop, or the end of the test.
type Witness struct {
	b        *bed.Bed
	before   map[string]adjacency.Reading
	started  time.Time
	flows    []*probe.Flow
	stops    []func()
	stopOnce sync.Once

	mu       sync.Mutex
	evidence Evidence
}

// Converge waits until every path works and every neighbour has settled.
func Converge(b *bed.Bed, plan Plan) map[string]adjacency.Reading {
	b.T.Helper()
	for _, p := range plan.Paths {
		b.Must(probe.Reach(b.Context(), b.Endpoint(p.A.Node, p.A.Addr), b.Endpoint(p.B.Node, p.B.Addr)))
	}
	readings := map[string]adjacency.Reading{}
	for node, sessions := range plan.Neighbours {
		readings[node] = b.Settled(node, sessions)
	}
	return readings
}

// Start waits for convergence, and returns once traffic flows.
func Start(b *bed.Bed, plan Plan) *Witness {
	b.T.Helper()
	w := &Witness{b: b, before: Converge(b, plan), evidence: Evidence{
		map[string]Flow{}, map[string]probe.StreamResult{}, map[string][]adjacency.Session{}, map[string][]probe.Event{}, nil,
	}}
	w.started = time.Now()
	b.T.Cleanup(w.stopAll)
	for _, tap := range plan.Taps {
		w.capture(tap)
	}
	for _, p := range plan.Paths {
		w.flow(p.A, p.B, p)
		w.flow(p.B, p.A, p)
		if p.Stream > 0 {
			w.stream(p)
		}
	}
	w.Hold(100 * time.Millisecond)
	return w
}

// Hold lets the traffic run, and the neighbours' timers with it.
func (w *Witness) Hold(d time.Duration) { time.Sleep(d) }

// Sent counts the probes that have been sent so far, on all paths.
func (w *Witness) Sent() (probes uint64) {
	for _, flow := range w.flows {
		probes += flow.Sent()
	}
	return probes
}

// Stop ends the traffic and returns the evidence.
func (w *Witness) Stop() Evidence {
	w.b.T.Helper()
	w.Hold(100 * time.Millisecond)
	w.stopAll()
	for node, before := range w.before {
		w.evidence.Sessions[node] = w.b.Sessions(node).Since(before)
	}
	w.evidence.Migrations = w.b.MigrationsSince(w.started)
	return w.evidence
}

func (w *Witness) stopAll() {
	w.stopOnce.Do(func() {
		var group sync.WaitGroup
		for _, stop := range w.stops {
			group.Go(stop)
		}
		group.Wait()
	})
}

func (w *Witness) record(name string, err error, store func()) {
	if err != nil {
		w.b.T.Errorf("%s: %v", name, err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	store()
}

func (w *Witness) flow(from, to End, p Path) {
	w.b.T.Helper()
	flow, err := probe.StartFlow(probe.FlowSpec{
		From: w.b.Endpoint(from.Node, from.Addr), To: w.b.Endpoint(to.Node, to.Addr), Rate: p.Rate, Size: p.Size, Batched: p.Batched,
	})
	w.b.Must(err)
	w.flows = append(w.flows, flow)
	name := fmt.Sprintf("probes from %s to %s", from.Addr, to.Addr)
	w.stops = append(w.stops, func() {
		result, err := flow.Stop()
		w.record(name, err, func() { w.evidence.Flows[name] = Flow{result, p.Rate} })
	})
}

func (w *Witness) stream(p Path) {
	w.b.T.Helper()
	stream, err := probe.StartStream(w.b.Endpoint(p.A.Node, p.A.Addr), w.b.Endpoint(p.B.Node, p.B.Addr), p.Stream)
	w.b.Must(err)
	name := fmt.Sprintf("stream from %s to %s", p.A.Addr, p.B.Addr)
	w.stops = append(w.stops, func() {
		result, err := stream.Stop()
		w.record(name, err, func() { w.evidence.Streams[name] = result })
	})
}

func (w *Witness) capture(tap Tap) {
	w.b.T.Helper()
	capture, err := probe.StartCapture(w.b.Namespace(tap.Node), tap.Interface)
	w.b.Must(err)
	name := tap.Node + "-" + tap.Interface
	w.stops = append(w.stops, func() {
		frames, err := capture.Stop()
		var pcap bytes.Buffer
		w.record(name, errors.Join(err, frames.WritePcap(&pcap)), func() { w.evidence.Events[name] = frames.Events() })
		w.b.Report.Save(w.b.T, name+".pcap", pcap.Bytes())
	})
}
