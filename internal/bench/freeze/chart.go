package freeze

import (
	"time"

	"github.com/vroom-net/vroom/internal/chart"
)

// Chart draws the median freezes, and stock CRIU's, against the table's size.
func Chart(path string, results []Result) error {
	panel := chart.Lines{X: chart.Axis{Label: "Prefixes"}, Y: chart.Axis{Label: "Freeze, ms", Log: true}}
	for i, r := range results {
		if i == 0 || r.Daemon != results[i-1].Daemon {
			panel.Series = append(panel.Series, chart.Line{Name: r.Daemon + ", vroom", Dots: true}, chart.Line{Name: r.Daemon + ", stock CRIU", Dots: true, Dashed: true})
		}
		for j, samples := range []Samples{r.Freeze, r.Baseline} {
			line := &panel.Series[len(panel.Series)-2+j]
			line.Points = append(line.Points, chart.Point{X: float64(r.Prefixes), Y: float64(samples.Median()) / float64(time.Millisecond)})
		}
	}
	return chart.Write(path, "The freeze against the size of the table", panel)
}
