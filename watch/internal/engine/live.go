package engine

import (
	"context"
	"sync"
	"time"
)

// Live shares an engine between feeds, on the machine's clock.
type Live struct {
	mu     sync.Mutex
	engine *Engine
	start  time.Time
}

// NewLive takes over an engine.
func NewLive(e *Engine) *Live { return &Live{engine: e, start: time.Now()} }

// Do runs f alone with the engine, at the present time. A step of the wall
// clock ends no event.
func (l *Live) Do(f func(*Engine)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.engine.Advance(l.start.Add(time.Since(l.start)))
	f(l.engine)
}

// Tick keeps the engine's clock going while the feeds are silent, until ctx ends.
func (l *Live) Tick(ctx context.Context) {
	for tick := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
			l.Do(func(*Engine) {})
		}
	}
}
