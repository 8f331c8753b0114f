package core

import (
	"errors"
	"slices"
	"sync"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane/internal/ledger"
)

var errClosed = errors.New("the data plane is closed")

type plane struct {
	ports      []Port
	firstIndex uint32

	// life lets counters be read while a long Apply or Dump holds mu. Close
	// takes both.
	life      sync.RWMutex
	closed    bool
	objects   *ebpf.Collection
	ledgerMap *ebpf.Map

	mu     sync.Mutex
	driver Driver
	ledger *ledger.Ledger
	state
	lastID TargetID
	// The number of targets at which the unused ones are next looked for.
	sweepAt int
	batch
}

func (p *plane) Capacity() int { return p.driver.Capacity() }

func (p *plane) Notes() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	notes := slices.Clone(p.driver.Notes())
	for _, t := range p.targets {
		if t.fallback != "" && !slices.Contains(notes, t.fallback) {
			notes = append(notes, t.fallback)
		}
	}
	return notes
}

func (p *plane) Close() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.life.Lock()
	defer p.life.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	if p.driver != nil {
		err = p.driver.Close()
	}
	if p.ledger != nil {
		err = errors.Join(err, p.ledger.Close())
	}
	if p.objects != nil {
		p.objects.Close()
	}
	return errors.Join(err, p.ledgerMap.Close())
}
