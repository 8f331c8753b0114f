package simulate

import (
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/fleet/internal/timetable"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
)

// pair is two hosts of 100 W on a link of 2 Gbit/s, and two routers whose
// customers stay at their sites. 100 Mbit/s flow for a day; the night is 00:00 to 06:00.
func pair() Input {
	s := &model.State{Time: time.Now().UTC(), Wires: []model.Wire{{A: "r1", B: "r2"}}, Links: []model.Link{{Name: "a-b", A: "a", B: "b", Capacity: 2e9}}}
	for i, site := range []string{"a", "b"} {
		host := fmt.Sprint("h", i+1)
		s.Hosts = append(s.Hosts, model.Host{Name: host, Site: site, Throughput: 1e9, IdleWatts: 100, PeakWatts: 100, Prices: []float64{0.5}})
		s.Routers = append(s.Routers, model.Router{Name: fmt.Sprint("r", i+1), Host: host, Cables: []model.Cable{{Port: "eth1", Site: site}}})
	}
	config, options := schedule.Defaults(), model.DefaultOptions()
	config.Timetable, options.AllowSPOF = timetable.Timetable{{From: new(timetable.Clock(0)), To: new(timetable.Clock(6 * time.Hour))}}, true
	in := Input{Config: &config, Options: options, State: s, Boot: 5 * time.Minute, Log: slog.New(slog.DiscardHandler)}
	for hour := range 24 {
		in.Matrices = append(in.Matrices, traffic.Matrix{Time: time.Date(2026, 1, 5, hour, 0, 0, 0, time.UTC), Demands: []traffic.Demand{{From: "r1", To: "r2", Rate: 100e6}}})
	}
	return in
}

func TestADayAddsUp(t *testing.T) {
	r, err := Run(t.Context(), pair())
	if err != nil {
		t.Fatal(err)
	}
	// One host is off from some seconds past midnight until 05:45.
	got := fmt.Sprintf("%.2f %.2f %.2f %.2f %.3f %.2f %d %d", r.Baseline.KWh, r.Baseline.Cost, r.Scheduled.KWh-0.003, r.BoundKWh, r.Saving, r.Scheduled.LinkLoad, r.Moves, r.Wakes)
	if want := "4.80 2.40 4.22 2.40 0.120 0.05 2 1"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	path := t.TempDir() + "/day.svg"
	if err := r.WriteChart(path); err != nil {
		t.Fatal(err)
	}
	if svg, _ := os.ReadFile(path); !strings.Contains(string(svg), "saves 12.0%") || strings.Count(string(svg), "<path") != 7 {
		t.Errorf("got %s", svg)
	}
}

func TestASurgeCountsUntilTheHostIsBack(t *testing.T) {
	in := pair()
	in.Matrices[3].Demands = []traffic.Demand{{From: "r1", To: "r2", Rate: 600e6}}
	r, err := Run(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	// It is noticed after a minute, and the host boots for five.
	if s := r.Scheduled; s.HostLoad != 1.2 || s.BrokenMS != 6*60_000 || s.LinkLoad != 0.3 || s.LinkLoadAt.Hour() != 3 || r.Baseline.BrokenMS != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestNoPlacementBeatsTheBound(t *testing.T) {
	const hosts, routers = 3, 4
	tight := 0
	for seed := range uint64(60) {
		random, s := rand.New(rand.NewPCG(seed, 0)), &model.State{}
		for i := range hosts {
			idle := float64(50 + random.IntN(200))
			s.Hosts = append(s.Hosts, model.Host{
				Name: fmt.Sprint("h", i), IdleWatts: idle, PeakWatts: idle + float64(random.IntN(100)),
				Throughput: float64(4+random.IntN(8)) * 1e9, MaxRouters: random.IntN(5), AlwaysOn: [6]string{"it is"}[random.IntN(6)],
			})
		}
		for i := range routers {
			s.Routers = append(s.Routers, model.Router{Name: fmt.Sprint("r", i), Host: "h0", Traffic: float64(random.IntN(4)) * 1e9})
		}
		bound, least := leastWatts(s), math.Inf(1)
		for placement := range int(math.Pow(hosts, routers)) {
			for i, h := range s.Hosts {
				if s.Hosts[i].Status = model.Asleep; h.AlwaysOn != "" {
					s.Hosts[i].Status = model.Up
				}
			}
			for i := range s.Routers {
				h := &s.Hosts[placement%hosts]
				s.Routers[i].Host, h.Status, placement = h.Name, model.Up, placement/hosts
			}
			if sum, err := place.Evaluate(s, model.Options{}); err != nil {
				t.Fatal(err)
			} else if len(sum.Violations) == 0 {
				least = min(least, sum.Watts)
			}
		}
		if bound > least+1e-9 {
			t.Errorf("seed %d: the bound is %g, and %g is possible", seed, bound, least)
		} else if bound > 0.8*least {
			tight++
		}
	}
	if tight < 25 {
		t.Errorf("the bound is within 20%% in only %d cases", tight)
	}
}

func TestAbileneIsRead(t *testing.T) {
	const dir = "../../../../shared/data/abilene"
	if _, err := os.Stat(dir); err != nil {
		t.Skip("there is no", dir)
	}
	s, err := readAbilene(dir + "/Abilene")
	if err != nil {
		t.Fatal(err)
	}
	matrices, err := readAbileneTraffic(dir+"/AbileneTM.gz", s)
	if err != nil {
		t.Fatal(err)
	}
	_, byHour, err := survey(s, matrices)
	if dusk := quietest(byHour); err != nil || len(s.Hosts) != 12 || len(s.Links) != 15 || len(matrices) != 7*288 || dusk < 5*time.Hour || dusk > 8*time.Hour {
		t.Errorf("%d hosts, %d links, %d matrices, dusk at %s: %v", len(s.Hosts), len(s.Links), len(matrices), dusk, err)
	}
}
