package check

import (
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

// A checker that passes everything would pass the planner too.
func TestEachRuleCanFail(t *testing.T) {
	aAway := model.Move{Router: "a", From: "h1", To: "h2"}
	for want, spoil := range map[string]func(*model.State, *Rules, *model.Plan){
		"":                       func(*model.State, *Rules, *model.Plan) {},
		"a may not move":         func(s *model.State, _ *Rules, _ *model.Plan) { s.Hosts[0].CPUFeatures = []string{"avx"} },
		"step 1: h2 has 2 route": func(s *model.State, _ *Rules, _ *model.Plan) { s.Hosts[1].MaxRouters = 1 },
		"h2 has 90 throughput":   func(s *model.State, _ *Rules, _ *model.Plan) { s.Hosts[1].Throughput, s.Routers[0].Traffic = 100, 90 },
		"step 1: l carries 1100": func(_ *model.State, r *Rules, _ *model.Plan) { r.MigrationRate = 600 },
		"l carries 900":          func(s *model.State, _ *Rules, _ *model.Plan) { s.Wires[0].AB = 900 },
		"too close":              func(s *model.State, _ *Rules, _ *model.Plan) { s.Routers[2].BackupFor = []string{"a"} },
		"stretched by 5 ms":      func(s *model.State, _ *Rules, _ *model.Plan) { s.Routers[1].MaxStretch = new(time.Millisecond) },
		"cut off a":              func(_ *model.State, r *Rules, _ *model.Plan) { r.NoNewCuts = true },
		"h2 has most":            func(s *model.State, r *Rules, _ *model.Plan) { s.Routers[1].Host, r.NoCrowds = "h2", true },
		"h2 is not empty":        func(_ *model.State, _ *Rules, p *model.Plan) { p.Sleep = []string{"h2"} },
		"cannot be made":         func(_ *model.State, _ *Rules, p *model.Plan) { p.Steps = append(p.Steps, p.Steps[0]) },
		"too few hosts":          func(s *model.State, r *Rules, _ *model.Plan) { s.Routers[2].Host, r.Spare = "h1", 1 },
		"move at once": func(_ *model.State, _ *Rules, p *model.Plan) {
			p.Steps[0] = append(p.Steps[0], model.Move{Router: "b", From: "h1", To: "h2"})
		},
	} {
		s := &model.State{
			Hosts:   []model.Host{{Name: "h1", Site: "west"}, {Name: "h2", Site: "east"}},
			Routers: []model.Router{{Name: "a", Host: "h1"}, {Name: "b", Host: "h1"}, {Name: "c", Host: "h2"}},
			Wires:   []model.Wire{{A: "a", B: "b", BA: 500}},
			Links:   []model.Link{{Name: "l", A: "west", B: "east", Capacity: 1000, Delay: 5 * time.Millisecond}},
		}
		rules, plan := Rules{Options: model.Options{Headroom: 0.2}}, &model.Plan{Steps: [][]model.Move{{aAway}}}
		spoil(s, &rules, plan)
		if _, err := New(s, rules).Plan(plan); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
