package chart

import (
	"fmt"
	"strings"
)

// Lines is a panel of curves.
type Lines struct {
	Title  string
	X, Y   Axis
	Series []Line
	// Bands shade stretches of the horizontal axis.
	Bands []Band
}

// Line is one curve. It has a gap at each point that an axis cannot show.
type Line struct {
	Name   string
	Points []Point
	// Steps holds each value until the next, and Dots marks each point.
	Steps, Dots, Dashed bool
}

// Point is a place on a panel's axes.
type Point struct{ X, Y float64 }

// Band is a stretch of time, say. Bands of one name share an entry in the legend.
type Band struct {
	Name     string
	From, To float64
}

func (p Lines) draw(c *canvas) {
	var xs, ys []float64
	for _, line := range p.Series {
		for _, point := range line.Points {
			xs, ys = append(xs, point.X), append(ys, point.Y)
		}
	}
	x, y := p.X.horizontal(xs), p.Y.vertical(ys)
	c.frame(p.Title, y)
	for _, tick := range x.ticks {
		c.line(x.at(tick.At), bottom, x.at(tick.At), bottom+4, `stroke="#333"`)
		c.text(x.at(tick.At), bottom+18, `text-anchor="middle"`, tick.Label)
	}
	c.text((left+right)/2, bottom+36, `text-anchor="middle"`, p.X.Label)
	shades := map[string]string{}
	for _, band := range p.Bands {
		if shades[band.Name] == "" {
			// A faint colour from the end of the palette that lines use last.
			shades[band.Name] = colour(5+6*len(shades)) + "30"
			c.legend(band.Name, fmt.Sprintf(`stroke="%s" stroke-width="12"`, shades[band.Name]))
		}
		if from, to := max(band.From, x.low), min(band.To, x.high); from < to {
			c.rect(x.at(from), top, x.at(to)-x.at(from), bottom-top, shades[band.Name])
		}
	}
	for i, line := range p.Series {
		line.draw(c, x, y, colour(i))
	}
}

func (l Line) draw(c *canvas, x, y scale, colour string) {
	stroke := fmt.Sprintf(`stroke="%s" stroke-width="1.5"`, colour)
	if l.Dashed {
		stroke += ` stroke-dasharray="5 3"`
	}
	c.legend(l.Name, stroke)
	var path strings.Builder
	const lift = "M%.1f %.1f"
	next := lift
	for _, point := range l.Points {
		if !x.shows(point.X) || !y.shows(point.Y) {
			next = lift
			continue
		}
		fmt.Fprintf(&path, next, x.at(point.X), y.at(point.Y))
		if next = "L%.1f %.1f"; l.Steps {
			next = "H%.1fV%.1f"
		}
		if l.Dots {
			c.printf(`<circle cx="%.1f" cy="%.1f" r="3" fill="%s"/>`, x.at(point.X), y.at(point.Y), colour)
		}
	}
	c.printf(`<path d="%s" fill="none" stroke-linejoin="round" %s/>`, path.String(), stroke)
}
