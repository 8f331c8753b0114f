package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/vroom-net/vroom/fleet"
	"github.com/vroom-net/vroom/internal/bitrate"
)

func printImpact(w io.Writer, impact *fleet.Impact) {
	loss := strings.Join(impact.Failures, " and ")
	switch {
	case impact.Survivors == 0 && len(impact.LostRouters) > 0:
		fmt.Fprintf(w, "The loss of %s takes down every router.\n", loss)
	case impact.PartedPairs == 0:
		fmt.Fprintf(w, "The loss of %s parts no routers that survive it.\n", loss)
	default:
		fmt.Fprintf(w, "The loss of %s cuts the network into %d pieces.\n", loss, len(impact.Pieces))
	}
	var lines []string
	add := func(title, text string) {
		if text != "" {
			lines = append(lines, title+"\t"+text)
		}
	}
	add("routers lost", someOf(impact.LostRouters))
	add("links lost", someOf(each(impact.LostLinks, func(ends [2]string) string { return ends[0] + "/" + ends[1] })))
	add("ports lost", someOf(impact.LostPorts))
	for i, piece := range impact.Pieces {
		add(fmt.Sprintf("piece %d", i+1), someOf(piece))
	}
	if impact.PartedPairs > 0 {
		add("pairs parted", fmt.Sprint(impact.PartedPairs))
	}
	if impact.LostTraffic >= 1 {
		add("traffic lost", bitrate.Round(impact.LostTraffic).String())
	}
	printParagraph(w, lines)
	printShifts(w, "LINK", impact.Underlay)
	printShifts(w, "PSEUDOWIRE", impact.Pseudowires)
	notes := impact.Notes
	if impact.Estimated {
		notes = append(notes, "the traffic is estimated from the ports' rates; --traffic gives it a matrix to reroute")
	}
	printParagraph(w, prefixed("note: ", notes))
}

func printShifts(w io.Writer, title string, shifts []fleet.Shift) {
	const most = 20
	if len(shifts) == 0 {
		return
	}
	fmt.Fprintln(w)
	row(w, title, "BEFORE", "AFTER")
	for _, s := range shifts[:min(most, len(shifts))] {
		cell := func(rate float64) string {
			if s.Capacity == 0 || rate == 0 {
				return bitrate.Round(rate).String()
			}
			return fmt.Sprintf("%s (%s)", bitrate.Round(rate), percentage(rate/s.Capacity))
		}
		after := cell(s.After)
		if s.Load() > 1 {
			after += ", overloaded"
		}
		row(w, s.Name, cell(s.Before), after)
	}
	if len(shifts) > most {
		fmt.Fprintf(w, "and %d more, which -o json lists\n", len(shifts)-most)
	}
}

func printSurvey(w io.Writer, survey *fleet.Survey) {
	fmt.Fprintf(w, "Single points of failure: %d, of %d single failures\n", len(survey.Cuts), survey.Failures)
	if len(survey.Cuts) > 0 {
		fmt.Fprintln(w)
		row(w, "LOSS OF", "CAUSE", "ROUTERS LOST", "CUTS OFF")
	}
	for _, cut := range survey.Cuts {
		row(w, cut.Failure, cut.Cause, cut.Lost, someOf(cut.CutOff))
	}
	if len(survey.Overloads) > 0 {
		fmt.Fprintln(w)
		row(w, "LOSS OF", "OVERLOADS", "LOAD")
	}
	for _, overload := range survey.Overloads {
		row(w, overload.Failure, overload.Link, percentage(overload.Load))
	}
	printParagraph(w, prefixed("note: ", survey.Notes))
}
