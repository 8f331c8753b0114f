package paper

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/vroom-net/vroom/internal/chart"
)

// WriteCharts draws into a folder a file for each experiment that has rows.
func (r Results) WriteCharts(dir string) error {
	err := os.MkdirAll(dir, 0o755)
	write := func(rows int, name, title string, panels func() []chart.Panel) {
		if rows > 0 {
			err = errors.Join(err, chart.Write(filepath.Join(dir, "paper-"+name+".svg"), title, panels()...))
		}
	}
	write(len(r.Steps), "steps", "A migration's steps against the size of the table", r.stepPanels)
	write(len(r.Shared), "shared", "A migration on a shared link of 1 Gbit/s", r.sharedPanels)
	write(len(r.Today), "today", "Three ways through maintenance", r.todayPanels)
	return err
}

func ms(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// line has a point for each row.
func line[Row any](name string, rows []Row, x, y func(Row) float64) chart.Line {
	l := chart.Line{Name: name, Dots: true}
	for _, row := range rows {
		l.Points = append(l.Points, chart.Point{X: x(row), Y: y(row)})
	}
	return l
}

// bar has a value for each row.
func bar[Row any](name string, rows []Row, value func(Row) float64) chart.Bar {
	b := chart.Bar{Name: name}
	for _, row := range rows {
		b.Values = append(b.Values, value(row))
	}
	return b
}

func (r Results) stepPanels() []chart.Panel {
	step := func(name string, of func(Step) time.Duration) chart.Line {
		return line(name, r.Steps, func(s Step) float64 { return float64(s.Prefixes) }, func(s Step) float64 { return of(s).Seconds() })
	}
	panel := chart.Lines{X: chart.Axis{Label: "Prefixes", Log: true}, Y: chart.Axis{Label: "Seconds", Log: true}, Series: []chart.Line{
		step("whole migration", func(s Step) time.Duration { return s.Total }),
		step("pre-copy, with the FIB", func(s Step) time.Duration { return s.Precopy }),
		step("freeze", func(s Step) time.Duration { return s.Freeze }),
		step("paper: software FIB", func(s Step) time.Duration { return s.PaperSoftware }),
		step("paper: NetFPGA's FIB", func(s Step) time.Duration { return s.PaperHardware }),
	}}
	panel.Series[3].Dashed, panel.Series[4].Dashed = true, true
	return []chart.Panel{panel}
}

func (r Results) sharedPanels() []chart.Panel {
	var groups []string
	for _, l := range r.Shared {
		groups = append(groups, fmt.Sprint(l.LinkRate/1e6, " Mbit/s"))
	}
	return []chart.Panel{
		chart.Bars{Title: "The mean delay of the other traffic", Y: chart.Axis{Label: "ms"}, Groups: groups, Series: []chart.Bar{
			bar("at rest", r.Shared, func(l Load) float64 { return ms(l.Resting.MeanDelay) }),
			bar("during the migration", r.Shared, func(l Load) float64 { return ms(l.Moving.MeanDelay) }),
		}},
		chart.Bars{Title: "The migration", Y: chart.Axis{Label: "Seconds"}, Groups: groups, Series: []chart.Bar{
			bar("freeze", r.Shared, func(l Load) float64 { return l.Freeze.Seconds() }),
			bar("whole migration", r.Shared, func(l Load) float64 { return l.Total.Seconds() }),
		}},
	}
}

func (r Results) todayPanels() []chart.Panel {
	var groups []string
	for _, p := range r.Today {
		groups = append(groups, p.Name)
	}
	return []chart.Panel{
		chart.Bars{Title: "What the network noticed", Y: chart.Axis{Label: "Count"}, Groups: groups, Series: []chart.Bar{
			bar("transit probes lost", r.Today, func(p Procedure) float64 { return float64(p.Transit.Lost) }),
			bar("customer probes lost", r.Today, func(p Procedure) float64 { return float64(p.Customer.Lost) }),
			bar("BGP updates and LSAs sent", r.Today, func(p Procedure) float64 { return float64(p.Updates + p.LSAs) }),
		}},
		chart.Bars{Title: "Until the network is as it was", Y: chart.Axis{Label: "Seconds"}, Groups: groups, Series: []chart.Bar{
			bar("time", r.Today, func(p Procedure) float64 { return p.Time.Seconds() }),
		}},
	}
}
