package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const redrawInterval = 100 * time.Millisecond

// progress prints a line for each phase that has ended. On a terminal it also
// keeps a last line, for the current phase, up to date.
type progress struct {
	out  io.Writer
	done chan struct{}
	wg   sync.WaitGroup

	mu       sync.Mutex
	latest   migrationView
	printed  int       // phases
	since    time.Time // when the current phase was first seen
	pausedAt string
}

// newProgress starts a display. Give update to client.Migrate, then call stop.
func newProgress(out io.Writer) *progress {
	p := &progress{out: out, done: make(chan struct{})}
	if _, ok := terminal(out); ok {
		p.wg.Go(p.tick)
	}
	return p
}

func (p *progress) tick() {
	ticker := time.NewTicker(redrawInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			p.mu.Lock()
			p.redraw()
			p.mu.Unlock()
		case <-p.done:
			return
		}
	}
}

func (p *progress) stop() {
	close(p.done)
	p.wg.Wait()
	p.erase()
}

func (p *progress) update(record *vroomv1.Migration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := viewMigration(record)
	if len(m.Phases) != len(p.latest.Phases) {
		p.since = time.Now()
	}
	p.latest = m
	p.erase()
	// A refusal is one sentence, with nothing before it.
	if m.Result == "refused" {
		return
	}
	for ; p.printed < len(m.Phases) && m.Phases[p.printed].ended; p.printed++ {
		fmt.Fprintln(p.out, m.phaseLine(m.Phases[p.printed]))
	}
	if m.PausedAt != "" && m.PausedAt != p.pausedAt {
		fmt.Fprintf(p.out, "paused at %s; go on with \"vroom resume %s\"\n", m.PausedAt, m.ID)
	}
	p.pausedAt = m.PausedAt
	p.redraw()
}

func (p *progress) erase() {
	if _, ok := terminal(p.out); ok {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
}

func (p *progress) redraw() {
	fd, ok := terminal(p.out)
	if !ok || p.printed >= len(p.latest.Phases) || p.latest.Result != "running" {
		return
	}
	phase := p.latest.Phases[p.printed]
	phase.Duration = toMillis(time.Since(p.since))
	line := p.latest.phaseLine(phase) + " ..."
	// A line that wraps cannot be erased.
	if width, _, err := term.GetSize(fd); err == nil && width > 0 && len(line) >= width {
		line = line[:width-1]
	}
	fmt.Fprint(p.out, "\r", line, "\x1b[K")
}

func (m migrationView) phaseLine(phase phaseView) string {
	var detail string
	switch {
	case phase.Name == "preflight" && m.Budget > 0:
		detail = fmt.Sprint("the freeze may last ", m.Budget)
	case phase.Name == "precopy" && len(m.Rounds) > 0:
		detail = "rounds: " + m.describeRounds()
	case phase.Name == "freeze" && m.Freeze > 0:
		detail = fmt.Sprintf("frozen for %s; frames held: %d", m.Freeze, m.HeldFrames)
	case phase.Name == "cutover" && len(m.MovedPorts) > 0:
		detail = "moved " + strings.Join(m.MovedPorts, ", ")
	}
	return strings.TrimSpace(fmt.Sprintf("%-9s %8s  %s", phase.Name, phase.Duration, detail))
}
