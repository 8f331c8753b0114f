package main

import (
	"os"
	"strings"
	"testing"
)

func TestSchedulerCommands(t *testing.T) {
	configure(t, newPlayer())
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"s.yaml": "timetable: [{from: 00:00, to: 06:00}]",
		"i.yaml": `timezone: Europe/Berlin
host_defaults: {idle_watts: 100, peak_watts: 100, price: 0.5}
hosts: [{name: h1}, {name: h2}]
routers: [{name: r1, host: h1}, {name: r2, host: h2}]
pseudowires: [{between: [r1, r2]}]`,
		"t.csv":    "time,from,to,rate\n2026-03-29 00:00,r1,r2,1M\n2026-03-29 07:00,r1,r2,2M\n",
		"bare.csv": "0 1 1 0\n0 2 2 0\n",
	} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	const simulate = "scheduler -f s.yaml --inventory i.yaml --allow-spof --simulate "
	for _, step := range []struct {
		line   string
		status int
		want   string
	}{
		// Summer time takes an hour of this night: 4.75 of 24 host-hours are saved.
		{simulate + "t.csv --chart c.svg", 0, "It saves 19.8% of the energy. No schedule can save more than 50.0%"},
		{simulate + "t.csv -o json", 0, `"moves": 2`},
		{simulate + "bare.csv", 1, "give that of its first matrix with --start"},
		{simulate + "bare.csv --start 2026-01-05T00:00 --step 1h", 0, "to Mon 5 Jan 2026 02:00, Europe/Berlin"},
		{"scheduler -f s.yaml --chart c.svg", 2, "--chart is for a simulation"},
		{"scheduler stauts", 2, `did you mean "status"?`},
		{"scheduler -f s.yaml --inventory i.yaml --state-dir .", 1, "no host can be switched off"},
		{"scheduler pause --state-dir absent", 1, "no scheduler has run with its state in absent"},
		{"scheduler pause --state-dir . --reason fans", 0, "warning: no scheduler is running"},
		{"scheduler status --state-dir .", 0, "Halted:  paused by an operator: fans"},
		{"scheduler resume --state-dir .", 0, "cleared: paused by an operator: fans"},
		{"scheduler resume --state-dir .", 0, "was not halted"},
	} {
		if got := vroom(t.Context(), step.line); got.Status != step.status || !strings.Contains(got.Stdout+got.Stderr, step.want) {
			t.Errorf("vroom %s: got %+v, want %s", step.line, got, step.want)
		}
	}
	if svg, _ := os.ReadFile("c.svg"); !strings.Contains(string(svg), "time in Europe/Berlin") {
		t.Errorf("the chart is %s", svg)
	}
}
