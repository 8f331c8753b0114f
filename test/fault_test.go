package test

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// r1, which has both kinds of link, stays on h1 whatever goes wrong.
func TestFaults(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	throughout := witness.Start(b, witness.Plan{Neighbours: acrossDiamond.Neighbours})
	b.Move("r1", "h4")
	b.Move("r1", "h1")
	source, target := b.Inventory("h1"), b.Inventory("h4")
	fault := func(name string, f func(*bed.Bed, *witness.Witness)) {
		b.Run(name, func(b *bed.Bed) {
			unnoticed(b, witness.Plan{Paths: acrossDiamond.Paths}, validate.Steady, func(w *witness.Witness) { f(b, w) })
			awaitNoLeak(b, "h1", source)
			awaitNoLeak(b, "h4", target)
		})
	}

	for _, point := range []string{"tunnel", "precopy", "freeze", "frozen", "restored"} {
		fault("abort at "+point, func(b *bed.Bed, _ *witness.Witness) {
			m := b.Begin(away(b, "r1", "h1", point))
			m.Pause()
			endUnmoved(b, m.Abort())
		})
	}
	for _, point := range []string{"precopy", "freeze", "frozen"} {
		fault("target's agent killed at "+point, func(b *bed.Bed, _ *witness.Witness) {
			m := b.Begin(away(b, "r1", "h1", point))
			m.Pause()
			b.Must(b.Lab.Kill("h4"))
			defer func() { b.Must(b.Lab.Start(b.Context(), "h4")) }()
			endUnmoved(b, m.Resume())
		})
	}
	fault("cut in the freeze", func(b *bed.Bed, _ *witness.Witness) {
		m := b.Begin(away(b, "r1", "h1", "frozen"))
		m.Pause()
		b.Must(b.Lab.Cut("h4"))
		defer func() { b.Must(b.Lab.Heal("h4")) }()
		endUnmoved(b, m.Resume())
	})
	fault("freeze overruns", func(b *bed.Bed, _ *witness.Witness) {
		request := away(b, "r1", "h1", "restored")
		request.MaxFreeze = durationpb.New(1500 * time.Millisecond)
		r := b.Begin(request).End(rolledBack)
		if freeze := r.GetFreeze().AsDuration(); freeze == 0 || freeze > request.GetMaxFreeze().AsDuration() {
			b.T.Errorf("the router was frozen for %v", freeze)
		}
	})
	fault("agents restart", func(b *bed.Bed, w *witness.Witness) {
		for _, host := range []string{"h1", "h2"} {
			b.Must(b.Lab.Kill(host))
			w.Hold(500 * time.Millisecond)
			b.Must(b.Lab.Start(b.Context(), host))
		}
	})
	fault("no abort after the commit", func(b *bed.Bed, _ *witness.Witness) {
		m := b.Begin(away(b, "r1", "h1", "cutover"))
		m.Pause()
		if err := b.Lab.Client().Abort(b.Context(), m.Record.GetId()); err == nil || !strings.Contains(err.Error(), "commit") {
			b.T.Errorf("abort: %v", err)
		}
		m.Resume().End(done)
		b.Move("r1", "h1")
	})
	throughout.Hold(deadInterval + time.Second)
	judge(b, throughout.Stop(), validate.Steady)
}

// endUnmoved takes either name for a failure before the commit, since a router
// that was never frozen counts as refused.
func endUnmoved(b *bed.Bed, m *bed.Migration) {
	b.T.Helper()
	r := m.Wait()
	if r.GetError() == "" {
		b.T.Error("the record gives no reason")
	}
	if r.GetResult() == refused && r.GetFreeze().AsDuration() == 0 {
		m.End(refused)
	} else {
		m.End(rolledBack)
	}
}

// The witnesses must be able to fail.
func TestWitnessesSeeACutLink(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	plan := acrossDiamond
	plan.Taps = []witness.Tap{{Node: "r1", Interface: "eth2"}}
	w := witness.Start(b, plan)
	b.Sh("h2", "ip link set underlay down")
	w.Hold(deadInterval + time.Second)
	b.Sh("h2", "ip link set underlay up")
	witness.Converge(b, plan)
	evidence := w.Stop()

	for name, flow := range evidence.Flows {
		if least := uint64(flow.Rate) * uint64(deadInterval/time.Second); flow.Lost < least || flow.Lost == flow.Sent {
			t.Errorf("%s: want %d or more lost, but not all: %v", name, least, flow)
		}
	}
	problems := strings.Join(validate.Noticed(evidence, validate.Steady), "\n")
	for _, want := range []string{
		"probes from 10.0.1.2", "probes from fd00:2::2", "r1: OSPFv2 with", "r3: OSPFv3 with", "OSPF database description",
	} {
		if !strings.Contains(problems, want) {
			t.Errorf("the validator says nothing of %q:\n%s", want, problems)
		}
	}
}
