// Package chart draws line and bar charts as SVG. A plotting library would add
// its fonts and its PDF and TeX back ends to every host's binary.
package chart

import (
	"bytes"
	"fmt"
	"html"
	"os"
	"strings"
	"unicode/utf8"
)

// Panel is Lines or Bars.
type Panel interface {
	draw(c *canvas)
}

// SVG draws the panels one below the other.
func SVG(title string, panels ...Panel) []byte {
	c := &canvas{}
	height := titleHeight + len(panels)*panelHeight
	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="12" fill="#333">`, width, height)
	c.printf(`<title>%s</title>`, escape(title))
	c.printf(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	c.text(left, 26, `font-size="16" font-weight="bold"`, title)
	for i, panel := range panels {
		c.printf(`<g transform="translate(0 %d)">`, titleHeight+i*panelHeight)
		panel.draw(c)
		c.printf(`</g>`)
	}
	c.printf(`</svg>`)
	return c.Bytes()
}

// Write stores what SVG draws.
func Write(path, title string, panels ...Panel) error {
	if err := os.WriteFile(path, SVG(title, panels...), 0o644); err != nil {
		return fmt.Errorf("cannot write the chart: %w", err)
	}
	return nil
}

// The layout, in pixels. A panel's data lie between left, right, top and bottom.
const (
	width, titleHeight, panelHeight = 900, 36, 260
	left, right, top, bottom        = 72, width - 28, 48, panelHeight - 46
	letterWidth                     = 6.8
)

// colour picks from Okabe and Ito's palette, which the colour-blind can tell apart.
func colour(i int) string {
	palette := []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}
	return palette[i%len(palette)]
}

type canvas struct {
	bytes.Buffer
	// How much of the panel's legend is taken.
	legendWidth float64
}

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) text(x, y float64, attributes, text string) {
	if text != "" {
		c.printf(`<text x="%.1f" y="%.1f" %s>%s</text>`, x, y, attributes, escape(text))
	}
}

func (c *canvas) line(x1, y1, x2, y2 float64, attributes string) {
	c.printf(`<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" %s/>`, x1, y1, x2, y2, attributes)
}

func (c *canvas) rect(x, y, w, h float64, fill string) {
	c.printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`, x, y, w, h, fill)
}

// frame begins a panel with its title and its vertical axis.
func (c *canvas) frame(title string, y scale) {
	c.legendWidth = 0
	c.text(left, 18, `font-size="13" font-weight="bold"`, title)
	for _, tick := range y.ticks {
		c.line(left, y.at(tick.At), right, y.at(tick.At), `stroke="#000" stroke-opacity="0.1"`)
		c.text(left-8, y.at(tick.At)+4, `text-anchor="end"`, tick.Label)
	}
	c.text(-(top+bottom)/2, 18, `transform="rotate(-90)" text-anchor="middle"`, y.Label)
	c.line(left, bottom, right, bottom, `stroke="#333"`)
}

// legend adds an entry, whose sample is a stroke with those attributes.
func (c *canvas) legend(name, stroke string) {
	if name == "" {
		return
	}
	x := left + c.legendWidth
	c.line(x, 32, x+20, 32, stroke)
	c.text(x+26, 36, "", name)
	c.legendWidth += 44 + letterWidth*float64(utf8.RuneCountInString(name))
}

// escape also drops the control characters, which XML cannot hold at all.
func escape(text string) string {
	return html.EscapeString(strings.Map(func(r rune) rune {
		if r < ' ' {
			return -1
		}
		return r
	}, text))
}
