package place

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/fleet/internal/check"
	"github.com/vroom-net/vroom/fleet/internal/model"
)

// fleet reads hosts such as "h1:a,b h2:", and wires such as "a-b".
func fleet(hosts, wires string) *model.State {
	s := &model.State{Time: time.Date(2026, time.March, 2, 12, 0, 0, 0, time.UTC)}
	for field := range strings.FieldsSeq(hosts) {
		host, routers, _ := strings.Cut(field, ":")
		s.Hosts = append(s.Hosts, model.Host{Name: host})
		for name := range strings.FieldsFuncSeq(routers, func(r rune) bool { return r == ',' }) {
			s.Routers = append(s.Routers, model.Router{Name: name, Host: host})
		}
	}
	for field := range strings.FieldsSeq(wires) {
		a, b, _ := strings.Cut(field, "-")
		s.Wires = append(s.Wires, model.Wire{A: a, B: b})
	}
	return s
}

func steps(plan *model.Plan) string {
	var steps []string
	for _, step := range plan.Steps {
		var moves []string
		for _, m := range step {
			moves = append(moves, m.Router+">"+m.To)
		}
		steps = append(steps, strings.Join(moves, " "))
	}
	return strings.Join(steps, "; ")
}

// twoSites has a and b on h1 and h3 in the west, and an empty h2 in the east.
// Two links join the sites, and h3 takes nothing.
func twoSites() *model.State {
	s := fleet("h1:a h2: h3:b", "a-b")
	s.Hosts[0].Site, s.Hosts[1].Site, s.Hosts[2].Site, s.Hosts[2].Status = "west", "east", "west", model.Cordoned
	s.Links = []model.Link{
		{Name: "main", A: "west", B: "east", Capacity: 1e9, Delay: 5 * time.Millisecond},
		{Name: "long", A: "west", B: "east", Capacity: 1e9, Delay: 9 * time.Millisecond},
	}
	s.Routers[0] = model.Router{Name: "a", Host: "h1", Dataplane: "xdp", MTU: 1542, Routes: 1000, Memory: 2e9, Traffic: 900e6}
	return s
}

func TestAnImpossibleDrainNamesItsConstraint(t *testing.T) {
	if got := steps(must(Drain(twoSites(), []string{"h1"}, model.DefaultOptions()))); got != "a>h2" {
		t.Fatalf("with no obstacle the steps are %q", got)
	}
	type state = *model.State
	for want, obstruct := range map[string]func(s state, h2 *model.Host, a *model.Router){
		"it is asleep (availability)":                                               func(_ state, h *model.Host, _ *model.Router) { h.Status = model.Asleep },
		"its agent does not answer (availability)":                                  func(_ state, h *model.Host, _ *model.Router) { h.Status = model.Silent },
		"a cannot move: it is stopped (pinned)":                                     func(_ state, _ *model.Host, a *model.Router) { a.Pinned = "it is stopped" },
		`its platform is "arm", and a runs on ""`:                                   func(_ state, h *model.Host, _ *model.Router) { h.Platform = "arm" },
		"its processor lacks avx2":                                                  func(s state, _ *model.Host, _ *model.Router) { s.Hosts[0].CPUFeatures = []string{"avx2"} },
		"it has no xdp data plane (backend)":                                        func(_ state, h *model.Host, _ *model.Router) { h.Backends = []string{"kernel"} },
		"MTU is 1500, and a needs 1542 (mtu)":                                       func(_ state, h *model.Host, _ *model.Router) { h.MTU = 1500 },
		"hold 1000 routes, and has room for 999 (routes)":                           func(_ state, h *model.Host, _ *model.Router) { h.MaxRoutes = 999 },
		"need 2000 MB of memory, and has 1000 MB":                                   func(_ state, h *model.Host, _ *model.Router) { h.Memory = 1e9 },
		"900Mbit of its 1Gbit, which leaves less than 20% headroom (throughput)":    func(_ state, h *model.Host, _ *model.Router) { h.Throughput = 1e9 },
		"link main would carry 1.2Gbit of its 1Gbit (link-capacity)":                func(s state, _ *model.Host, _ *model.Router) { s.Wires[0].BA = 1.2e9 },
		"link main would, with the migration's traffic, carry 50Mbit of its 40Mbit": func(s state, _ *model.Host, _ *model.Router) { s.Links[0].Capacity = 40e6 },
		"would take 5 ms longer than at home, and the limit is 4 ms (stretch)":      func(_ state, _ *model.Host, a *model.Router) { a.MaxStretch = new(4 * time.Millisecond) },
		"the loss of link main would cut off a, b (single-point-of-failure)":        func(s state, _ *model.Host, _ *model.Router) { s.Links = s.Links[:1] },
		"the underlay has no path to it from h1 (path)":                             func(_ state, h *model.Host, _ *model.Router) { h.Site = "island" },
		"the loss of risk-group duct would cut off": func(s state, _ *model.Host, _ *model.Router) {
			s.Links[0].Risks, s.Links[1].Risks = []string{"duct"}, []string{"duct"}
		},
		"it has no br0, to which eth2 is attached (interface)": func(_ state, h *model.Host, a *model.Router) {
			h.Interfaces, a.Attachments = []string{"br1"}, []model.Attachment{{Port: "eth2", Interface: "br0"}}
		},
		"run 2 routers, and has room for 1 (routers)": func(s state, h *model.Host, _ *model.Router) { h.MaxRouters, s.Routers[1].Host = 1, "h2" },
		"a and b are primary and backup, and would share a host (anti-affinity)": func(s state, _ *model.Host, a *model.Router) {
			a.BackupFor, s.Routers[1].Host = []string{"b"}, "h2"
		},
		"would share a site": func(s state, _ *model.Host, a *model.Router) {
			a.BackupFor, a.OtherSite, s.Hosts[2].Site = []string{"b"}, true, "east"
		},
	} {
		s := twoSites()
		obstruct(s, &s.Hosts[1], &s.Routers[0])
		_, err := Drain(s, []string{"h1"}, model.DefaultOptions())
		if _, blocked := errors.AsType[*model.BlockedError](err); !blocked || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s", err, want)
		}
	}
}

func TestDrainWithoutAnInventory(t *testing.T) {
	const square = "a-b b-c c-d d-a"
	for _, c := range []struct{ name, hosts, wires, steps, note string }{
		{"an empty host", "h1: h2:a", "", "", ""},
		{"two hosts", "h1:a,c h2:b,d", square, "a>h2 c>h2", "h2 ends up with 4 of the 4 routers"},
		{"neighbours take turns", "h1:a,b h2:", "a-b", "a>h2; b>h2", ""},
		{"a router that all depend on", "h1:b h2:a h3:c h4:", "a-b b-c", "b>h4", "as the loss of one router there does wherever it runs"},
		{"both ways round stay apart", "h1:a h2:c h3:b h4:d,e", "a-b b-c c-d d-a d-e", "a>h3", ""},
	} {
		s, o := fleet(c.hosts, c.wires), model.DefaultOptions()
		plan := must(Drain(s, []string{"h1"}, o))
		judge(t, s, plan, check.Rules{Options: o, NoNewCuts: true})
		if notes := strings.Join(plan.Notes, "\n"); steps(plan) != c.steps || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: the steps are %q, and the notes %q", c.name, steps(plan), notes)
		}
	}
}

func TestANewSinglePointOfFailureNeedsLeave(t *testing.T) {
	s, o := fleet("h1:a h2:c h3:b h4:d", "a-b b-c c-d d-a"), model.DefaultOptions()
	s.Hosts[2].Status, s.Hosts[3].Status = model.Cordoned, model.Cordoned
	if _, err := Drain(s, []string{"h1"}, o); err == nil || !strings.Contains(err.Error(), "a to h2: the loss of host h2 would cut off b, d") {
		t.Errorf("got %v", err)
	}
	o.AllowSPOF = true
	plan := must(Drain(s, []string{"h1"}, o))
	if want := []string{"this adds a single point of failure: the loss of host h2 would cut off b, d"}; !cmp.Equal(plan.Notes, want) {
		t.Errorf("the notes are %q", plan.Notes)
	}
}

func TestConsolidateLeavesNoHostWithMostRouters(t *testing.T) {
	s, o := fleet("h1:a,b h2:c,d h3:e,f", "a-b b-c c-d d-e e-f f-a"), model.DefaultOptions()
	if after := must(Consolidate(s, o)).After; after.HostsOn != 2 || after.WorstLoss > 4 || len(after.SinglePoints) > 0 {
		t.Errorf("got %+v", after)
	}
	o.AllowSPOF = true
	if after := must(Consolidate(s, o)).After; after.HostsOn != 1 || after.WorstLoss != 6 || len(after.SinglePoints) != 1 {
		t.Errorf("with leave: %+v", after)
	}
}

func TestOthersMakeWayForADrain(t *testing.T) {
	s := fleet("h1:a h2:b,c h3:", "")
	s.Routers[0].Dataplane, s.Hosts[2].Backends, s.Hosts[1].MaxRouters, s.Routers[2].Pinned = "xdp", []string{"kernel"}, 2, "it is stopped"
	if got := steps(must(Drain(s, []string{"h1"}, model.DefaultOptions()))); got != "b>h3; a>h2" {
		t.Errorf("the steps are %q", got)
	}
}

func TestADrainAvoidsAMoveThatCannotBeUndone(t *testing.T) {
	s := fleet("h1:a h2: h3:b", "")
	s.Hosts[1].CPUFeatures = []string{"avx512f"}
	if got := steps(must(Drain(s, []string{"h1"}, model.DefaultOptions()))); got != "a>h3" {
		t.Errorf("the steps are %q", got)
	}
}

func TestMigrationsShareALink(t *testing.T) {
	s, o := fleet("h1:a,b,c h2:", ""), model.DefaultOptions()
	s.Hosts[0].Uplink = 2 * o.MigrationRate
	if got := steps(must(Drain(s, []string{"h1"}, o))); got != "a>h2 b>h2; c>h2" {
		t.Errorf("the steps are %q", got)
	}
}

func TestRestore(t *testing.T) {
	s, o := fleet("h1:b h2:a h3:", ""), model.DefaultOptions()
	s.Routers[0].Home, s.Routers[1].Home = "h2", "h1"
	s.Hosts[0].MaxRouters, s.Hosts[1].MaxRouters = 1, 1
	plan := must(Restore(s, "", o))
	judge(t, s, plan, check.Rules{Options: o})
	if got := steps(plan); got != "b>h3; a>h1; b>h2" {
		t.Errorf("two full hosts swap by %q", got)
	}
	if _, err := Restore(s, "h1", o); err == nil || !strings.Contains(err.Error(), "a to h1: it would run 2 routers") {
		t.Errorf("with a guest at home: %v", err)
	}
	s.Hosts[0].MaxRouters, s.Hosts[0].Status = 2, model.Cordoned
	if got := steps(must(Restore(s, "h1", o))); got != "a>h1" {
		t.Errorf("to a cordoned host: %q", got)
	}
}

// The stretch limit keeps a from going straight home before or after b, and c,
// if it went first, would take the only host on the way.
func TestRestoreFindsADetour(t *testing.T) {
	s, o := fleet("h1:a,b,c h2: h3:", "a-b"), model.DefaultOptions()
	s.Links = []model.Link{{Name: "x", A: "h1", B: "h2", Delay: time.Millisecond}, {Name: "y", A: "h2", B: "h3", Delay: time.Millisecond}}
	s.Hosts[1].Transit, s.Hosts[1].MaxRouters = true, 1
	s.Routers[0].Home, s.Routers[1].Home, s.Routers[2].Home, s.Routers[0].MaxStretch = "h3", "h3", "h2", new(time.Millisecond)
	plan := must(Restore(s, "", o))
	judge(t, s, plan, check.Rules{Options: o})
	if got := steps(plan); got != "a>h2; b>h3; a>h3; c>h2" {
		t.Errorf("the steps are %q", got)
	}
}

func TestConsolidateFollowsThePriceOfTheHour(t *testing.T) {
	s, o := fleet("h1:a h2:b h3:c h4:", ""), model.DefaultOptions()
	for i := range s.Hosts {
		s.Hosts[i].IdleWatts, s.Hosts[i].PeakWatts, s.Hosts[i].Prices = 100, 100, []float64{0.2 + float64(i)/100}
	}
	s.Hosts[1].Prices = make([]float64, 24)
	s.Hosts[1].Prices[12], s.Hosts[1].Prices[13] = 0.1, 0.5
	s.Routers[0].Cables = []model.Cable{{Port: "eth1", Host: "h4"}}
	s.Hosts[3].MaxRouters, o.Spare, o.AllowSPOF = 1, 2, true
	for hour, want := range map[int]string{12: "a>h2 c>h2, off [h3], spare [h1 h4], 300 W", 13: "b>h1 c>h1, off [h2], spare [h3 h4], 300 W"} {
		s.Time = time.Date(2026, time.March, 2, hour, 0, 0, 0, time.UTC)
		plan := must(Consolidate(s, o))
		if got := fmt.Sprintf("%s, off %v, spare %v, %g W", steps(plan), plan.Sleep, plan.Spare, plan.After.Watts); got != want {
			t.Errorf("at %d: %s\nwant %s", hour, got, want)
		}
	}
}

func TestTrafficThatWaversMovesNothing(t *testing.T) {
	s, o := fleet("h1:a,b h2:", ""), model.DefaultOptions()
	o.Wake, s.Hosts[1].Status, s.Hosts[0].Throughput, s.Hosts[1].Throughput = true, model.Asleep, 100e6, 100e6
	plan := func(each float64) *model.Plan {
		s.Routers[0].Traffic, s.Routers[1].Traffic = each, each
		return must(Consolidate(s, o))
	}
	if got := steps(plan(44e6)); got != "" {
		t.Errorf("at 88%%: %q", got)
	}
	relief := plan(46e6)
	if len(relief.Moves()) != 1 || !cmp.Equal(relief.Wake, []string{"h2"}) || len(relief.Before.Violations) != 1 || len(relief.After.Violations) != 0 {
		t.Fatalf("at 92%%: %+v", relief)
	}
	s = s.After(relief)
	if got := steps(plan(41e6)); got != "" {
		t.Errorf("back at 82%%: %q", got)
	}
	s.Routers[0].Moved, s.Routers[1].Moved = s.Time.Add(-time.Minute), s.Time.Add(-time.Minute)
	if early := plan(39e6); steps(early) != "" || len(early.Notes) != 1 {
		t.Errorf("a minute after the move: %q, with the notes %q", steps(early), early.Notes)
	}
	s.Time = s.Time.Add(o.Dwell)
	if got := plan(39e6); len(got.Sleep) != 1 {
		t.Errorf("at 78%%: %q", steps(got))
	}
}

func TestRebalanceWithoutAnInventory(t *testing.T) {
	plan := must(Rebalance(fleet("h1:a,b,c,d,e,f h2: h3:", "a-b b-c c-d d-e e-f f-a"), model.DefaultOptions()))
	for _, h := range plan.After.Hosts {
		if len(h.Routers) != 2 || len(plan.After.SinglePoints) > 0 || len(plan.Moves()) != 4 {
			t.Fatalf("%s leaves %+v", steps(plan), plan.After)
		}
	}
}

func TestWeightsDecideTheRanking(t *testing.T) {
	s, o := twoSites(), model.DefaultOptions()
	s.Hosts = append(s.Hosts, model.Host{Name: "h4", Site: "west"})
	s.Routers[1].Host = "h4"
	for weights, want := range map[model.Weights]string{
		{HostLoad: 9, Stretch: 1}: "h2: better than h4 in host load, and worse in stretch",
		{HostLoad: 1, Stretch: 9}: "h4: better than h2 in stretch, and worse in host load",
	} {
		o.Weights = weights
		ranking := must(Rank(s, "a", o))
		if best := ranking.Candidates[0]; best.Host+": "+best.Why != want || ranking.Rejected[0].Reason != "it is cordoned" {
			t.Errorf("by %v: %+v", weights, ranking)
		}
	}
}

func TestAFleetWithoutRouters(t *testing.T) {
	for _, hosts := range []string{"", "h1: h2:"} {
		plan := must(Consolidate(fleet(hosts, ""), model.DefaultOptions()))
		if len(plan.Sleep) != len(strings.Fields(hosts)) || plan.After.Score != 0 {
			t.Errorf("%q: %+v", hosts, plan)
		}
	}
}
