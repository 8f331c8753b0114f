package simulate

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"
	"strings"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/fleet/internal/timetable"
	"github.com/vroom-net/vroom/fleet/internal/traffic"
	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// The data say nothing of hosts, so these are assumed. docs/performance.md lists them too.
const (
	abileneIdleWatts, abilenePeakWatts = 270, 300
	abileneBoot                        = 5 * time.Minute
	// A night is the hours of the day in which the week has the least traffic.
	abileneNight = 8 * time.Hour
	// A value is hundreds of bytes in five minutes.
	abileneUnit = 100 * 8 / 300.0
)

// Week is what scheduling saves on a week of the Abilene network's traffic.
type Week struct {
	// Throughput is that of each host, in bits a second.
	Throughput float64 `json:"host_throughput"`
	// Nights consolidates for some hours a day, and Always all the time.
	Nights *Result `json:"nights"`
	Always *Result `json:"always"`
	// Once is the saving of one consolidation that holds even if every router
	// and link has its peak of the week at once. It needs no scheduler.
	Once        float64 `json:"saving_of_one_plan"`
	OnceHostsOn int     `json:"hosts_on_after_one_plan"`
}

// Abilene simulates the files Abilene and AbileneTM.gz of a folder.
func Abilene(ctx context.Context, dir string) (*Week, error) {
	state, err := readAbilene(filepath.Join(dir, "Abilene"))
	if err != nil {
		return nil, err
	}
	matrices, err := readAbileneTraffic(filepath.Join(dir, "AbileneTM.gz"), state)
	if err != nil {
		return nil, err
	}
	peaks, byHour, err := survey(state, matrices)
	if err != nil {
		return nil, err
	}
	config, options, week := schedule.Defaults(), model.DefaultOptions(), &Week{}
	config.Hold = time.Hour // The paper plans once an hour.
	// No smaller host could run the busiest router at its peak with the headroom.
	for _, r := range peaks.Routers {
		week.Throughput = max(week.Throughput, math.Ceil(r.Traffic/(1-options.Headroom)/float64(bitrate.Gbit))*float64(bitrate.Gbit))
	}
	for i := range state.Hosts {
		state.Hosts[i].Throughput, peaks.Hosts[i].Throughput = week.Throughput, week.Throughput
	}
	run := func(from, to timetable.Clock) (*Result, error) {
		config.Timetable = timetable.Timetable{{From: &from, To: &to}}
		return Run(ctx, Input{Config: &config, Options: options, State: state, Matrices: matrices, Boot: abileneBoot, Log: slog.New(slog.DiscardHandler)})
	}
	dusk := quietest(byHour)
	if week.Nights, err = run(timetable.Clock(dusk), timetable.Clock((dusk+abileneNight)%(24*time.Hour))); err != nil {
		return nil, err
	}
	if week.Always, err = run(0, timetable.Clock(24*time.Hour)); err != nil {
		return nil, err
	}
	once, err := place.Consolidate(peaks, options)
	if err != nil {
		return nil, err
	}
	// The hosts are alike, so one that is off saves its idle watts and no more.
	week.OnceHostsOn = once.After.HostsOn
	week.Once = float64(len(once.Sleep)) * abileneIdleWatts / 1000 * week.Always.To.Sub(week.Always.From).Hours() / week.Always.Baseline.KWh
	return week, nil
}

func readAbileneTraffic(path string, s *model.State) ([]traffic.Matrix, error) {
	// The data have no dates. Any Monday will do.
	start := time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)
	return traffic.Load(path, traffic.Format{Unit: abileneUnit, Start: start, Zone: time.UTC, Routers: s.RouterNames()})
}

// readAbilene gives each node a site, a host and a router whose customers stay
// at the site. Each link is a pseudowire, and a link of an optical underlay.
func readAbilene(path string) (*model.State, error) {
	text, err := yamlfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	var nodes int
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	if _, err := fmt.Sscanf(lines[0], "Node_num: %d", &nodes); err != nil || nodes < 2 || nodes > 1000 || len(lines) < 3 {
		return nil, fmt.Errorf(`%s:1: this should be "Node_num: 12", followed by a header and the links`, path)
	}
	s := &model.State{Time: time.Now().UTC()}
	for i := range nodes {
		site, host := fmt.Sprint("s", i), fmt.Sprint("h", i)
		s.Hosts = append(s.Hosts, model.Host{Name: host, Site: site, IdleWatts: abileneIdleWatts, PeakWatts: abilenePeakWatts})
		s.Routers = append(s.Routers, model.Router{Name: fmt.Sprint("r", i), Host: host, Cables: []model.Cable{{Port: "customers", Site: site}}})
	}
	for i, line := range lines[2:] {
		var index, a, b int
		var weight, kbits float64
		if _, err := fmt.Sscan(line, &index, &a, &b, &weight, &kbits); err != nil || min(a, b) < 0 || max(a, b) >= nodes {
			return nil, fmt.Errorf("%s:%d: a link is its number, two nodes, its OSPF weight and its kbit/s", path, i+3)
		}
		if a < b { // Each direction has a line.
			from, to := s.Hosts[a].Site, s.Hosts[b].Site
			s.Wires = append(s.Wires, model.Wire{A: s.Routers[a].Name, B: s.Routers[b].Name, Metric: weight})
			// The weights are about the kilometres.
			s.Links = append(s.Links, model.Link{Name: from + "-" + to, A: from, B: to, Capacity: 1000 * kbits, Delay: time.Duration(weight) * 5 * time.Microsecond})
		}
	}
	return s, nil
}

// survey returns the state with each router and link at its own peak, and the
// traffic in each hour of the day.
func survey(s *model.State, matrices []traffic.Matrix) (peaks *model.State, byHour [24]float64, err error) {
	peaks = s.Clone()
	for _, m := range matrices {
		now, err := traffic.Apply(s, m)
		if err != nil {
			return nil, byHour, err
		}
		byHour[m.Time.Hour()] += schedule.Traffic(now)
		for i, r := range now.Routers {
			peak, cable := &peaks.Routers[i], &peaks.Routers[i].Cables[0]
			peak.Traffic, cable.In, cable.Out = max(peak.Traffic, r.Traffic), max(cable.In, r.Cables[0].In), max(cable.Out, r.Cables[0].Out)
		}
		for i, w := range now.Wires {
			peaks.Wires[i].AB, peaks.Wires[i].BA = max(peaks.Wires[i].AB, w.AB), max(peaks.Wires[i].BA, w.BA)
		}
	}
	return peaks, byHour, nil
}

func quietest(byHour [24]float64) (start time.Duration) {
	least := math.Inf(1)
	for first := range byHour {
		sum := 0.0
		for hour := range int(abileneNight.Hours()) {
			sum += byHour[(first+hour)%24]
		}
		if sum < least {
			least, start = sum, time.Duration(first)*time.Hour
		}
	}
	return start
}
