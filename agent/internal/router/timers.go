package router

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/vroom-net/vroom/internal/standin"
)

// A BGP session tells its hold time only as it opens, so what the stand-in has
// learnt is kept for the next agent. It matters only while the daemons run, and
// is not synced.
func (r *Router) timersPath() string { return filepath.Join(r.dir, "timers") }

// saveTimers does so unless they are as it last saved them.
func (r *Router) saveTimers() {
	r.timersMu.Lock()
	defer r.timersMu.Unlock()
	var f *forwarder
	if r.locked(func() { f = r.forwarder }); f == nil {
		return
	}
	timers, err := f.standIn.Timers()
	if err != nil || r.savedTimers != nil && slices.Equal(timers, r.savedTimers) {
		return
	}
	r.savedTimers = append([]standin.Timer{}, timers...)
	state, err := f.standIn.Export()
	if err == nil {
		err = os.WriteFile(r.timersPath(), state, 0o600)
	}
	if err != nil {
		r.log.Warn("the next agent will not know the router's timers", "error", err)
	}
}

func (r *Router) loadTimers() {
	state, err := os.ReadFile(r.timersPath())
	if err == nil {
		err = r.forwarder.standIn.Import(state)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		r.log.Warn("the hold times of open BGP sessions are not known", "error", err)
	}
}
