package chart

import "fmt"

// Bars is a panel of upright bars, each labelled with its value.
type Bars struct {
	Title string
	Y     Axis
	// Groups name the places along the bottom.
	Groups []string
	Series []Bar
	// Stacked puts a group's bars on top of each other, and labels their sum.
	Stacked bool
}

// Bar has a value for each group. One that is negative or NaN is left out.
type Bar struct {
	Name   string
	Values []float64
}

func (p Bars) draw(c *canvas) {
	// A piece is a rectangle: one series' part of one group.
	type piece struct {
		series, group int
		low, high     float64
	}
	var pieces []piece
	var highs []float64
	sums := make([]float64, len(p.Groups))
	for i, bar := range p.Series {
		for g, v := range bar.Values[:min(len(bar.Values), len(p.Groups))] {
			if !p.Y.shows(v) || v < 0 {
				continue
			}
			// The margin is for the label.
			pieces, highs = append(pieces, piece{i, g, sums[g], sums[g] + v}), append(highs, 0.9*(sums[g]+v), 1.08*(sums[g]+v))
			if p.Stacked {
				sums[g] += v
			}
		}
	}
	y := p.Y.vertical(highs)
	c.frame(p.Title, y)
	for i, bar := range p.Series {
		c.legend(bar.Name, fmt.Sprintf(`stroke="%s" stroke-width="12"`, colour(i)))
	}
	room, abreast := (right-left)/float64(len(p.Groups)), float64(len(p.Series))
	if p.Stacked {
		abreast = 1
	}
	thickness := min(0.8*room/abreast, 64)
	middle := func(group int) float64 { return left + room*(float64(group)+0.5) }
	for g, name := range p.Groups {
		c.text(middle(g), bottom+18, `text-anchor="middle"`, name)
	}
	level := func(v float64) float64 { return y.at(max(v, y.low)) }
	for _, part := range pieces {
		x := middle(part.group) - thickness*abreast/2
		if !p.Stacked {
			x += thickness * float64(part.series)
		}
		c.rect(x+1, level(part.high), max(thickness-2, 1), level(part.low)-level(part.high), colour(part.series))
		if !p.Stacked || part.high == sums[part.group] {
			c.text(x+thickness/2, level(part.high)-4, `text-anchor="middle" font-size="11"`, short(part.high, 3))
		}
	}
}
