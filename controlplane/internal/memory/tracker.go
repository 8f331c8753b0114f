package memory

import (
	"errors"
	"fmt"
	"time"

	"github.com/vroom-net/vroom/internal/proc"
)

// Method is a way to learn which pages a process has written.
type Method string

// The methods, best first.
const (
	// WriteProtect stops the process only to take on new areas. Linux has had it since 6.7.
	WriteProtect Method = "write-protect"
	// SoftDirty stops the process for a moment in each round.
	SoftDirty Method = "soft-dirty"
	// Untracked leaves all memory to CRIU, inside the freeze.
	Untracked Method = "none"
)

// Probe returns nil if the method works on this kernel.
func (m Method) Probe() error {
	switch m {
	case WriteProtect:
		return errors.Join(ProbePager(), probeWriteProtect())
	case SoftDirty:
		return errors.Join(ProbePager(), probeSoftDirty())
	case Untracked:
		return nil
	}
	return fmt.Errorf("unknown method %q; the methods are %s, %s and %s", m, WriteProtect, SoftDirty, Untracked)
}

// BestMethod returns the first method that works.
func BestMethod() Method {
	for _, m := range []Method{WriteProtect, SoftDirty} {
		if m.Probe() == nil {
			return m
		}
	}
	return Untracked
}

// tracker follows the writes of one process. Until its first advance, every
// page counts as changed.
type tracker interface {
	// advance returns the pages changed since the last advance. A write that
	// it does not report is reported by the next call.
	advance(p *proc.Process, areas Ranges) (changed Ranges, err error)
	// peek also returns all the pages that exist, and forgets nothing. It is
	// exact if the process is stopped.
	peek(areas Ranges) (changed, present Ranges, err error)
	close()
}

func (m Method) track(p *proc.Process) (tracker, error) {
	if m == SoftDirty {
		return newSoftDirtyTracker(p)
	}
	return newWriteProtectTracker(p)
}

// whileStopped stops a process, and calls f with its areas as they are then.
// Its ancestors stop too, or one could let it run again.
func whileStopped(p *proc.Process, f func(Ranges) error) error {
	lineage := p.Lineage()
	if err := lineage.Stop(time.Now().Add(time.Second)); err != nil {
		return err
	}
	defer lineage.Continue()
	mappings, err := p.Mappings()
	if err != nil {
		return err
	}
	return f(Areas(mappings))
}

// Areas returns the mappings that this package moves. They must include all
// that CRIU restores lazily.
func Areas(mappings []proc.Mapping) Ranges {
	var areas Ranges
	for _, m := range mappings {
		if m.Anonymous() {
			areas = append(areas, Range{m.Start, m.End})
		}
	}
	return areas
}
