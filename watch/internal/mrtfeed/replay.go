// Package mrtfeed feeds an engine from MRT files (RFC 6396, RFC 8050), on their
// own clock. As in the paper, each peer of the collector counts as a router.
package mrtfeed

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/mrt"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A Replay is a set of files, which it merges by time.
type Replay struct {
	notice func(error)
	files  []*file

	engine *engine.Engine
	peers  map[netip.Addr]*peer
	// noted holds the notices that are given only once.
	noted map[string]bool
}

// Open reads the first record of each file. The error is that of a file that
// cannot be opened; notice is told of what is wrong inside one.
func Open(paths []string, notice func(error)) (*Replay, error) {
	r := &Replay{notice: notice, peers: map[netip.Addr]*peer{}, noted: map[string]bool{}}
	for _, path := range paths {
		f := &file{path: path, faults: bgproute.Faults{Name: path, Notice: notice}}
		if err := f.open(); err != nil {
			r.Close()
			return nil, err
		}
		if f.ended && f.faults.Count == 0 {
			r.noteOnce(path + " is empty")
		}
		f.pause()
		r.files = append(r.files, f)
	}
	return r, nil
}

// Close lets go of the files.
func (r *Replay) Close() {
	for _, f := range r.files {
		f.close()
	}
}

// Run goes on to the end of the files, or of ctx. It fails if any was damaged.
func (r *Replay) Run(ctx context.Context, e *engine.Engine) error {
	r.engine = e
	waiting := slices.DeleteFunc(slices.Clone(r.files), func(f *file) bool { return f.ended })
	slices.SortStableFunc(waiting, byTime)
	for len(waiting) > 0 && ctx.Err() == nil {
		f := waiting[0]
		if f.source == nil {
			if err := f.open(); err != nil {
				f.fail(err)
			}
		}
		if !f.ended {
			r.step(ctx, f)
		}
		if f.ended {
			waiting = waiting[1:]
		}
		for i := 0; !f.ended && i+1 < len(waiting) && byTime(waiting[i+1], f) < 0; i++ {
			waiting[i], waiting[i+1] = waiting[i+1], f
		}
	}
	if ctx.Err() != nil && len(waiting) > 0 {
		r.notice(fmt.Errorf("%s: stopped at offset %d, before its end", waiting[0].path, waiting[0].offset))
	}
	return r.damage()
}

// byTime puts a table dump before the updates of the same second.
func byTime(a, b *file) int {
	if c := a.time().Compare(b.time()); c != 0 {
		return c
	}
	return int(a.header.Type) - int(b.header.Type)
}

// step takes a file's next record, or its next table dump.
func (r *Replay) step(ctx context.Context, f *file) {
	switch f.header.Type {
	case mrt.TABLE_DUMPv2:
		r.engine.Advance(f.time())
		r.readDump(ctx, f)
		return
	case mrt.BGP4MP:
		if err := r.readMessage(f); err != nil {
			f.faults.Skip(f.offset, err)
		}
	case mrt.TABLE_DUMP:
		f.fail(errors.New("this table dump is in the format of before 2008; only TABLE_DUMP_V2 can be read"))
		return
	default:
		f.faults.Skip(f.offset, fmt.Errorf("a record has type %d, which is neither BGP4MP nor TABLE_DUMP_V2", f.header.Type))
	}
	f.next()
}

func (r *Replay) noteOnce(text string) {
	if !r.noted[text] {
		r.noted[text] = true
		r.notice(errors.New(text))
	}
}

func (r *Replay) damage() error {
	damaged := slices.DeleteFunc(slices.Clone(r.files), func(f *file) bool { return f.faults.Count == 0 })
	switch len(damaged) {
	case 0:
		return nil
	case 1:
		return fmt.Errorf("%s could not be read in full", damaged[0].path)
	}
	return fmt.Errorf("%s and %d more could not be read in full", damaged[0].path, len(damaged)-1)
}

// parse guards against gobgp, which trusts some lengths.
func parse[T any](f func() (T, error)) (v T, err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("a malformed record: a length in it is wrong")
		}
	}()
	if v, err = f(); err != nil {
		err = fmt.Errorf("a malformed record: %w", err)
	}
	return v, err
}
