package chart

import (
	"encoding/xml"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

type drawing struct {
	Title  string `xml:"title"`
	Panels []struct {
		Texts []string `xml:"text"`
		Paths []struct {
			D string `xml:"d,attr"`
		} `xml:"path"`
		Rects []struct {
			Y      float64 `xml:"y,attr"`
			Height float64 `xml:"height,attr"`
		} `xml:"rect"`
	} `xml:"g"`
}

func parse(t *testing.T, title string, panels ...Panel) drawing {
	t.Helper()
	svg := SVG(title, panels...)
	var d drawing
	if err := xml.Unmarshal(svg, &d); err != nil || strings.Contains(string(svg), "NaN") || strings.Contains(string(svg), "Inf") {
		t.Fatalf("%v in %s", err, svg)
	}
	return d
}

func TestLinesLieOnTheirAxes(t *testing.T) {
	d := parse(t, "a < b & \x1bc", Lines{Series: []Line{
		{Points: []Point{{0, 0}, {5, 50}, {7, math.NaN()}, {10, 100}}},
		{Points: []Point{{0, 100}, {10, 0}}, Steps: true},
	}}, Lines{X: Axis{Log: true}, Y: Axis{Log: true}, Series: []Line{{Points: []Point{{0, 1}, {1, 1}, {10, 10}, {100, 100}}}}})
	got := fmt.Sprint(d.Title, d.Panels[0].Paths, d.Panels[1].Paths)
	if want := "a < b & c[{M72.0 214.0L472.0 131.0M872.0 48.0} {M72.0 48.0H872.0V214.0}] [{M72.0 214.0L472.0 131.0L872.0 48.0}]"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestStackedBarsAddUp(t *testing.T) {
	p := parse(t, "", Bars{Stacked: true, Groups: []string{"frr"}, Series: []Bar{{"dump", []float64{30}}, {"restore", []float64{60}}}}).Panels[0]
	if got := fmt.Sprint(p.Rects); got != "[{164.2 49.8} {64.6 99.6}]" || !slices.Contains(p.Texts, "90") || slices.Contains(p.Texts, "30") {
		t.Errorf("got %s and %q", got, p.Texts)
	}
}

func TestScantDataStillDraws(t *testing.T) {
	for _, log := range []bool{false, true} {
		axis := Axis{Log: log}
		parse(t, "", Lines{X: axis, Y: axis}, Bars{Y: axis},
			Lines{X: axis, Y: axis, Series: []Line{{Points: []Point{{3, 0}}, Dots: true}}, Bands: []Band{{"", -1, 9}}},
			Bars{Y: axis, Groups: []string{"a", "b"}, Series: []Bar{{"", []float64{0, math.Inf(1), 4}}, {}}})
	}
}

func labels(ticks []Tick) string {
	var texts []string
	for _, tick := range ticks {
		texts = append(texts, tick.Label)
	}
	return strings.Join(texts, ", ")
}

func TestTicksAreRound(t *testing.T) {
	for want, ticks := range map[string][]Tick{
		"0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3": roundTicks(0, 0.3),
		"0, 5000, 10k, 15k":                  roundTicks(0, 12345),
		"-2, 0, 2, 4, 6, 8":                  roundTicks(-1, 7),
		"0.1, 1, 10, 100":                    decades(0.5, 100),
	} {
		if got := labels(ticks); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestTimeAxisFollowsTheClocks(t *testing.T) {
	zone, err := time.LoadLocation("America/Chicago")
	if err != nil {
		t.Fatal(err)
	}
	from := time.Date(2026, 3, 7, 17, 0, 0, 0, zone)
	ticks := TimeAxis(from, from.Add(36*time.Hour)).Ticks
	if got := labels(ticks); got != "18:00, Sun 8 Mar, 06:00, 12:00, 18:00, Mon 9 Mar" || ticks[2].At-ticks[1].At != 5*3600 {
		t.Errorf("got %v", ticks)
	}
}
