// Package fleet tests maintenance and the scheduler on running hosts.
package fleet

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestMain(m *testing.M) { bed.Main(m) }

// aroundAbilene has probes cross all eleven routers, and watches the sessions of
// enough of them to cover every link.
func aroundAbilene() witness.Plan {
	pc1, pc6 := witness.End{Node: "pc1", Addr: "10.0.1.2"}, witness.End{Node: "pc6", Addr: "10.0.6.2"}
	pc8, pc10 := witness.End{Node: "pc8", Addr: "10.0.8.2"}, witness.End{Node: "pc10", Addr: "10.0.10.2"}
	return witness.Plan{
		Paths: []witness.Path{
			{A: pc1, B: pc6, Rate: 1000, Stream: 1e6}, {A: pc6, B: pc8, Rate: 200}, {A: pc8, B: pc10, Rate: 200}, {A: pc10, B: pc1, Rate: 200},
		},
		Neighbours: map[string]int{"r1": 5, "r2": 3, "r4": 3, "r6": 5, "r8": 6, "r9": 3, "r10": 5},
	}
}

// placement gives each router's host.
func placement(b *bed.Bed) map[string]string {
	b.T.Helper()
	routers, err := b.Lab.Client().Routers(b.Context())
	b.Must(err)
	hosts := map[string]string{}
	for _, r := range routers {
		hosts[r.GetSpec().GetName()] = r.GetHost()
	}
	return hosts
}

// expect runs vroom, which must end with the status and say the words.
func expect(b *bed.Bed, status int, words string, args ...string) bed.Outcome {
	b.T.Helper()
	outcome := b.Vroom(args...)
	b.T.Logf("vroom %s\n%s%s", strings.Join(args, " "), outcome.Stderr, outcome.Stdout[:min(len(outcome.Stdout), 1500)])
	if outcome.Status != status || !strings.Contains(outcome.Stdout+outcome.Stderr, words) {
		b.T.Fatalf("got status %d, want %d and %q", outcome.Status, status, words)
	}
	return outcome
}

// moves is the JSON of a command that carries out a plan.
type moves struct {
	Moves []struct {
		Router, To, State string
		Migration         struct {
			Started time.Time
			Total   float64 `json:"total_ms"`
		}
	}
	Hosts []struct {
		CanSwitchOff bool `json:"can_switch_off"`
	}
}

func carryOut(b *bed.Bed, args ...string) (m moves) {
	b.T.Helper()
	b.Must(json.Unmarshal([]byte(expect(b, 0, `"result": "done"`, append(args, "-o", "json")...).Stdout), &m))
	return m
}

// overlap reports whether a migration began while another ran.
func (m moves) overlap() bool {
	for i, a := range m.Moves {
		for j, b := range m.Moves {
			if since := b.Migration.Started.Sub(a.Migration.Started); i != j && since >= 0 && since.Seconds()*1000 < a.Migration.Total {
				return true
			}
		}
	}
	return false
}
