package test

import (
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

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
