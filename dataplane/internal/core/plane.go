package core

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane/internal/ledger"
)

var errClosed = errors.New("the data plane is closed")

type plane struct {
	ports      []Port
	firstIndex uint32
	notes      atomic.Pointer[[]string]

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
	// moving is the port that is on its way to another VRF.
	moving *Port
	// The number of targets at which the unused ones are next looked for.
	sweepAt int
	batch
}

func (p *plane) Notes() []string { return slices.Clone(*p.notes.Load()) }

// publishNotes lets them be read while a long Apply or Dump holds mu.
func (p *plane) publishNotes() {
	notes := p.driver.Notes()
	if len(p.tooWide) > 0 {
		notes = append(notes, fmt.Sprintf("routes with more than %d paths take the slow path", MaxHops))
	}
	p.notes.Store(&notes)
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
