package chart

import (
	"math"
	"slices"
	"strconv"
	"time"
)

// Axis fits itself to the data. A linear vertical axis includes zero.
type Axis struct {
	Label string
	// Log leaves out values that are not above zero.
	Log bool
	// Ticks replace the round numbers that the axis would choose.
	Ticks []Tick
}

// Tick is a mark on an axis.
type Tick struct {
	At    float64
	Label string
}

// shows reports whether the axis has a place for the value.
func (a Axis) shows(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (!a.Log || v > 0)
}

// scale maps the values from low to high onto the pixels from one to another.
type scale struct {
	Axis
	low, high, from, to float64
	ticks               []Tick
}

func (s scale) at(v float64) float64 {
	low, high := s.low, s.high
	if s.Log {
		v, low, high = math.Log(v), math.Log(low), math.Log(high)
	}
	return s.from + (s.to-s.from)*(v-low)/(high-low)
}

func (a Axis) horizontal(values []float64) scale { return a.fit(values, left, right) }

func (a Axis) vertical(values []float64) scale { return a.fit(append(values, 0), bottom, top) }

func (a Axis) fit(values []float64, from, to float64) scale {
	for _, tick := range a.Ticks {
		values = append(values, tick.At)
	}
	values = slices.DeleteFunc(values, func(v float64) bool { return !a.shows(v) })
	s := scale{Axis: a, low: 1, high: 1, from: from, to: to, ticks: a.Ticks}
	if len(values) > 0 {
		s.low, s.high = slices.Min(values), slices.Max(values)
	}
	if s.low == s.high {
		s.high += max(1, math.Abs(s.high))
	}
	if len(s.ticks) == 0 {
		if s.ticks = roundTicks(s.low, s.high); a.Log {
			s.ticks = decades(s.low, s.high)
		}
		s.low, s.high = s.ticks[0].At, s.ticks[len(s.ticks)-1].At
	}
	return s
}

// roundTicks covers a range in steps of 1, 2 or 5 times a power of ten.
func roundTicks(low, high float64) []Tick {
	const most, slack = 6, 1e-9
	step := math.Pow(10, math.Floor(math.Log10((high-low)/most)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if (high-low)/(step*factor) <= most {
			step *= factor
			break
		}
	}
	first, last := math.Floor(low/step+slack), math.Ceil(high/step-slack)
	var ticks []Tick
	for i := range int(last-first) + 1 {
		at := (first + float64(i)) * step
		ticks = append(ticks, Tick{at, short(at, 6)})
	}
	return ticks
}

func decades(low, high float64) []Tick {
	var ticks []Tick
	for power := math.Floor(math.Log10(low)); power <= math.Ceil(math.Log10(high)); power++ {
		at := math.Pow(10, power)
		ticks = append(ticks, Tick{at, short(at, 1)})
	}
	return ticks
}

// short writes a number to so many significant digits, as in 0.25, 1500 or 20k.
func short(v float64, digits int) string {
	suffix := ""
	switch size := math.Abs(v); {
	case size >= 1e9:
		v, suffix = v/1e9, "G"
	case size >= 1e6:
		v, suffix = v/1e6, "M"
	case size >= 1e4:
		v, suffix = v/1e3, "k"
	}
	v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64)
	return strconv.FormatFloat(v, 'f', -1, 64) + suffix
}

// Time is the place of a moment on a TimeAxis.
func Time(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

// TimeAxis has its ticks at round times on the clocks of from's zone.
func TimeAxis(from, to time.Time) Axis {
	const most, day = 10, 24 * 60
	span := int(to.Sub(from).Minutes())
	step := (span/most/day + 1) * day
	for _, minutes := range []int{1, 5, 15, 60, 180, 360, 720} {
		if span/minutes < most {
			step = minutes
			break
		}
	}
	axis := Axis{Label: "time in " + from.Location().String()}
	year, month, date := from.Date()
	for minute := 0; ; minute += step {
		t := time.Date(year, month, date, 0, minute, 0, 0, from.Location())
		switch {
		case !t.Before(to): // A label at the very end would be cut off.
			return axis
		case t.Before(from):
		case minute%day == 0:
			axis.Ticks = append(axis.Ticks, Tick{Time(t), t.Format("Mon 2 Jan")})
		default:
			axis.Ticks = append(axis.Ticks, Tick{Time(t), t.Format("15:04")})
		}
	}
}
