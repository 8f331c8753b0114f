package inventory

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

const triangle = `graph [ node [ id 0 label "New York" ] node [ id 1 label "Chicago" ] node [ id 2 label "Denver" ]
  edge [ source 0 target 1 dist 1000 ] edge [ source 1 target 2 dist 2000 ] edge [ source 2 target 0 dist 3000 ] ]`

func load(t *testing.T, text string) (*Inventory, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range map[string]string{"fleet.yaml": text, "triangle.gml": triangle} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return Load(filepath.Join(dir, "fleet.yaml"))
}

func TestTheSampleOfVersion1(t *testing.T) {
	inv, err := Load("testdata/fleet.yaml")
	if err != nil {
		t.Fatal(err)
	}
	s, err := inv.State()
	if err != nil {
		t.Fatal(err)
	}
	chi2 := s.Hosts[1]
	prices := chi2.Prices
	chi2.Prices = nil
	for _, c := range []struct{ got, want any }{
		{chi2, model.Host{
			Name: "chi2", Site: "chicago", Status: model.Up, Backends: []string{"kernel"},
			MaxRouters: 4, MaxRoutes: 4e6, Memory: 16e9, Throughput: 40e9, IdleWatts: 200, PeakWatts: 350,
		}},
		{[]float64{prices[0], prices[6], prices[7], prices[21], prices[22]}, []float64{0.06, 0.06, 0.14, 0.14, 0.06}},
		{s.Links[0], model.Link{Name: "chicago/denver", A: "chicago", B: "denver", Capacity: 10e9, Delay: 8 * time.Millisecond, Risks: []string{"mississippi"}}},
		{s.Routers[2], model.Router{Name: "west", Host: "den1", Traffic: 4e9, Cables: []model.Cable{{Port: "eth3", Host: "den1", In: 2e9, Out: 2e9}}}},
		{s.Routers[1].BackupFor, []string{"core1"}},
		{s.Wires[5], model.Wire{A: "east1", B: "east2", Metric: 10}},
		{s.Time.Location().String(), "America/Chicago"},
		{int(1000*inv.Options().Weights.LinkLoad + 0.5), 400},
		{len(inv.Warnings()) + len(s.Notes), 0},
	} {
		if diff := cmp.Diff(c.want, c.got); diff != "" {
			t.Errorf("-want +got:\n%s", diff)
		}
	}
}

func TestItAddsToWhatAgentsSay(t *testing.T) {
	inv, err := load(t, `
topology: {file: triangle.gml, capacity: 10G}
host_defaults: {max_routers: 5, memory: 1GiB, backends: [kernel]}
hosts: [{name: h1, site: new-york}, {name: gone, site: denver}]
links: [{between: [denver, chicago], capacity: 1G, risk_groups: [duct]}, {between: [chicago, denver]}]
routers:
  - {name: edge1, host: chicago, routes: 1, pinned: true, backup_for: [egde2], ports: [{name: eth1, site: denver}]}`)
	if err != nil {
		t.Fatal(err)
	}
	live := &model.State{
		Hosts: []model.Host{{Name: "h1", MaxRouters: 9, Memory: 1e6, Backends: []string{"kernel", "xdp"}}, {Name: "chicago"}},
		Routers: []model.Router{
			{Name: "edge1", Host: "h1", Routes: 7, Attachments: []model.Attachment{{Port: "eth1", Interface: "br0", In: 5, Out: 6}}}, {Name: "edge2", Host: "h1"},
		},
	}
	before := live.Clone()
	got, err := inv.Overlay(live)
	if err != nil {
		t.Fatal(err)
	}
	kernel := []string{"kernel"}
	want := &model.State{
		Hosts: []model.Host{
			{Name: "h1", Site: "new-york", MaxRouters: 5, Memory: 1e6, Backends: kernel},
			{Name: "chicago", Site: "chicago", MaxRouters: 5, Memory: 1 << 30, Backends: kernel},
			{Name: "gone", Site: "denver", Status: model.Silent, MaxRouters: 5, Memory: 1 << 30, Backends: kernel},
		},
		Routers: []model.Router{{
			Name: "edge1", Host: "h1", Routes: 7, Pinned: "the inventory pins it", BackupFor: []string{},
			Attachments: []model.Attachment{{Port: "eth1", Interface: "br0"}}, Cables: []model.Cable{{Port: "eth1", Site: "denver", In: 5, Out: 6}},
		}, live.Routers[1]},
		Links: []model.Link{
			{Name: "new-york/chicago", A: "new-york", B: "chicago", Capacity: 10e9, Delay: 5 * time.Millisecond},
			{Name: "chicago/denver", A: "chicago", B: "denver", Capacity: 1e9, Delay: 10 * time.Millisecond, Risks: []string{"duct"}},
			{Name: "denver/new-york", A: "denver", B: "new-york", Capacity: 10e9, Delay: 15 * time.Millisecond},
			{Name: "chicago/denver/2", A: "chicago", B: "denver"},
		},
		Notes: []string{"the inventory's host gone is not among the agents", `the inventory's router egde2 runs on no host; did you mean "edge2"?`},
	}
	if diff := cmp.Diff(want, got) + cmp.Diff(before, live); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
	if warnings := inv.Warnings(); len(warnings) != 1 || !strings.Contains(warnings[0], "no capacity for 1 of its 4 links") {
		t.Errorf("the warnings are %q", warnings)
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	const host = "hosts: [{name: h1}]\n"
	for text, want := range map[string]string{
		"version: 2":                                  ":1: the file has version 2",
		"timezone: Mars/Olympus":                      `no time zone "Mars/Olympus"`,
		"hosts:\n- {name: h1}\n- {name: h1}":          ":3: the host h1 is listed twice",
		"hosts: [{site: a}]":                          "needs a name",
		"hosts: [{name: h1, memory: 16}]":             "such as 16GB",
		"hosts: [{name: h1, uplink: 10GB}]":           "give bits a second",
		"hosts: [{name: h1, idle_watts: 200}]":        "peak_watts must be at least idle_watts",
		"hosts: [{name: h1, price: .nan}]":            "a number from 0 up",
		"hosts: [{name: h1, price: -1}]":              "a number from 0 up",
		"hosts: [{name: h1, price_by_hour: {24: 1}}]": "hours from 0 to 23",
		"hosts: [{name: h1, backends: [xpd]}]":        `no data plane "xpd"`,
		"links: [{between: [a]}]":                     "two different names",
		"links: [{between: [a, b], delay: 5}]":        "a duration such as",
		"topology: {file: none.gml}":                  "cannot read",
		"routers: [{name: a, backup_for: [a]}]":       "its own backup",
		"routers: [{name: a, ports: [{name: eth1}]}]": "exactly one of host, site and interface",
		"policy: {headroom: 0.2}":                     "such as 20%",
		"policy:\n  weights: {powr: 1}":               `:2: there is no objective "powr"; did you mean "power"?`,
		"policy: {weights: {power: 0}}":               "a weight above 0",
		"version: 1":                                  "must list the hosts and the routers",
		host + "routers: [{name: a}]":                 ":2: without agents, a needs its host",
		host + "routers: [{name: a, host: h2}]":       `no host "h2"`,

		host + "routers: [{name: a, host: h1}]\npseudowires: [{between: [a, b]}]":  `:3: there is no router "b"`,
		"topology: {file: triangle.gml}\nhosts: [{name: h1, site: New York}]":      `did you mean "new-york"?`,
		"links: [{between: [chicago, denver]}]\nhosts: [{name: h1, site: chicgo}]": `did you mean "chicago"?`,
	} {
		inv, err := load(t, text)
		if err == nil {
			_, err = inv.State()
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %s", text, err, want)
		}
	}
}

func TestATieOutlastsItsRoutersSilence(t *testing.T) {
	inv, err := load(t, `routers: [{name: edge1, ports: [{name: eth1, host: h1}]}]`)
	if err != nil {
		t.Fatal(err)
	}
	for status, needed := range map[model.Status]bool{model.Silent: true, model.Up: false} {
		s, err := inv.Overlay(&model.State{Hosts: []model.Host{{Name: "h1"}, {Name: "h2", Status: status}}})
		if err != nil {
			t.Fatal(err)
		}
		if h := s.Host("h1"); (h.AlwaysOn != "") != needed || (len(h.Ends) == 1) != needed {
			t.Errorf("while h2 is %s, h1 is %+v", status, h)
		}
	}
}
