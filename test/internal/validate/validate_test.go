package validate

import (
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestEachFlawIsNoticed(t *testing.T) {
	type parts struct {
		flow    witness.Flow
		stream  probe.StreamResult
		session adjacency.Session
		events  []probe.Event
	}
	judge := func(routing Routing, spoil func(*parts)) []string {
		p := parts{
			witness.Flow{FlowResult: probe.FlowResult{Sent: 100, Duration: time.Second}, Rate: 100},
			probe.StreamResult{Sent: 1}, adjacency.Session{Up: true}, []probe.Event{{Kind: probe.OSPFHello}},
		}
		spoil(&p)
		return Noticed(witness.Evidence{
			Flows: map[string]witness.Flow{"f": p.flow}, Streams: map[string]probe.StreamResult{"s": p.stream},
			Sessions: map[string][]adjacency.Session{"n": {p.session}}, Events: map[string][]probe.Event{"t": p.events},
		}, routing)
	}
	for name, spoil := range map[string]func(*parts){
		"loss":           func(p *parts) { p.flow.Lost = 1 },
		"overflow":       func(p *parts) { p.flow.Overflowed = 1 },
		"duplicate":      func(p *parts) { p.flow.Duplicated = 1 },
		"slow generator": func(p *parts) { p.flow.Sent = 40 },
		"hash":           func(p *parts) { p.stream.ReceivedHash[0] = 1 },
		"idle stream":    func(p *parts) { p.stream.Sent = 0 },
		"flap":           func(p *parts) { p.session.Changes = 2 },
		"retransmission": func(p *parts) { p.session.Retransmissions = 1 },
		"reset":          func(p *parts) { p.events[0].Kind = probe.TCPReset },
		"empty capture":  func(p *parts) { p.events = nil },
	} {
		if problems := judge(Changing, spoil); len(problems) != 1 {
			t.Errorf("%s: %q", name, problems)
		}
	}
	update := func(p *parts) { p.session.Updates, p.events[0].Kind = 1, probe.BGPWithdrawal }
	if steady, changing := judge(Steady, update), judge(Changing, update); len(steady) != 2 || len(changing) != 0 {
		t.Errorf("an update: %q when steady, %q when changing", steady, changing)
	}
}
