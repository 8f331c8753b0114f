package simulate

import (
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/internal/chart"
)

// WriteChart draws the traffic, the power and the loads over time, as SVG.
func (r *Result) WriteChart(path string) error {
	x, bands := chart.TimeAxis(r.From, r.To), r.bands()
	panel := func(title, unit string, lines ...chart.Line) chart.Panel {
		return chart.Lines{Title: title, X: x, Y: chart.Axis{Label: unit}, Series: lines, Bands: bands}
	}
	compare := func(of func(reading) float64) []chart.Line {
		return []chart.Line{
			r.line("scheduled", func(s sample) float64 { return of(s.scheduled) }),
			r.line("all hosts on", func(s sample) float64 { return of(s.baseline) }),
		}
	}
	panels := []chart.Panel{
		panel("Traffic that the routers receive", "bit/s", r.line("", func(s sample) float64 { return s.traffic })),
		panel("Power", "W", append(compare(func(r reading) float64 { return r.watts }), r.line("lower bound", func(s sample) float64 { return s.bound }))...),
		panel("Hosts on", "hosts", r.line("", func(s sample) float64 { return float64(s.scheduled.hostsOn) })),
	}
	if r.Scheduled.LinkLoad > 0 {
		panels = append(panels, panel("Load of the busiest link", "%", compare(func(r reading) float64 { return 100 * r.linkLoad })...))
	}
	title := fmt.Sprintf("The scheduler saves %.1f%% of %.0f kWh, with %d moves", 100*r.Saving, r.Baseline.KWh, r.Moves)
	return chart.Write(path, title, panels...)
}

func (r *Result) line(name string, of func(sample) float64) chart.Line {
	var points []chart.Point
	for _, s := range r.samples {
		points = append(points, chart.Point{X: chart.Time(s.at), Y: of(s)})
	}
	points = slices.CompactFunc(points, func(a, b chart.Point) bool { return a.Y == b.Y })
	return chart.Line{Name: name, Steps: true, Points: append(points, chart.Point{X: chart.Time(r.To), Y: points[len(points)-1].Y})}
}

func (r *Result) bands() (bands []chart.Band) {
	inside := false
	for _, s := range r.samples {
		if s.consolidated && !inside {
			bands = append(bands, chart.Band{Name: "consolidated", From: chart.Time(s.at), To: chart.Time(r.To)})
		} else if !s.consolidated && inside {
			bands[len(bands)-1].To = chart.Time(s.at)
		}
		inside = s.consolidated
	}
	return bands
}
