package main

import (
	"fmt"
	"io"
	"strings"
)

// timelineWidth is that of the whole migration, in characters.
const timelineWidth = 48

// printTimeline draws the phases, each with its parts below it.
func (m migrationView) printTimeline(w io.Writer) {
	var end millis
	for _, p := range m.Phases {
		end = max(end, p.Start+p.Duration)
	}
	if end == 0 {
		return
	}
	draw := func(name string, start, duration millis) {
		column := func(at millis) int { return min(max(int(at/end*timelineWidth), 0), timelineWidth-1) }
		from := column(start)
		row(w, name, start, duration, "|"+strings.Repeat(" ", from)+strings.Repeat("#", max(column(start+duration)-from, 1)))
	}
	fmt.Fprintln(w)
	fmt.Fprintln(w, "PHASE\tSTART\tTOOK\t")
	for _, p := range m.Phases {
		draw(p.Name, p.Start, p.Duration)
		for _, part := range map[string][]phaseView{"freeze": m.FreezeSteps, "cutover": m.LinkMoves}[p.Name] {
			draw("  "+part.Name, part.Start, part.Duration)
		}
	}
}
