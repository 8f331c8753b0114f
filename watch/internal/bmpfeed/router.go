package bmpfeed

import (
	"fmt"
	"net"
	"time"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A router outlasts its connections, so that a new one tells what changed in
// the gap. All of it belongs to the engine's lock.
//
// Each connection starts with a dump. In the first, routes are loaded as they
// stand; in a later one they are compared, and those that it lacks are withdrawn.
type router struct {
	*engine.Router
	station *Station
	forget  func()

	rib   bgproute.RIB
	peers map[peerKey]*peer
	// locRIB is set once it has sent its best routes. Its peers' are then ignored.
	locRIB bool
	// as is its own, by the last OPEN that told.
	as uint32

	conn net.Conn
	// older are the connections that conn has replaced, each with whether it has
	// spoken since. Such a one is usually dead. If it is not, closing it would
	// only have it connect again, and replace conn in turn.
	older map[net.Conn]bool
	// epoch counts the connections.
	epoch uint32
	// dumpSince is zero unless a dump is under way, and loaded is set after the first.
	dumpSince time.Time
	loaded    bool
	lostAt    time.Time
	// timer ends the dump or, without a connection, the router.
	timer *time.Timer
}

const (
	// dumpPause ends a dump, as not every router marks the end.
	dumpPause   = 5 * time.Second
	longestDump = 10 * time.Minute
	forgetAfter = 15 * time.Minute
)

func newRouter(s *Station, name string, forget func()) *router {
	return &router{Router: &engine.Router{Name: name}, station: s, forget: forget, rib: bgproute.RIB{}, peers: map[peerKey]*peer{}, older: map[net.Conn]bool{}}
}

func (r *router) connect(conn net.Conn) {
	if r.conn != nil {
		r.older[r.conn] = false
		r.lose()
	}
	if r.epoch > 0 {
		r.station.Notice(fmt.Errorf("BMP from %s is back after a gap of %s; a route that changed and came back in it was missed",
			r.Name, time.Since(r.lostAt).Round(time.Millisecond)))
	}
	r.conn, r.dumpSince, r.AfterGap = conn, time.Now(), r.epoch > 0
	r.epoch++
	r.dumping()
}

// ignore is for a message on an older connection.
func (r *router) ignore(conn net.Conn) {
	if spoken, ok := r.older[conn]; ok && !spoken {
		r.older[conn] = true
		r.station.Notice(fmt.Errorf("BMP from %s comes on several connections, and only the newest is read; have the router send everything on one", r.Name))
	}
}

func (r *router) disconnect(conn net.Conn) {
	if delete(r.older, conn); r.conn != conn {
		return
	}
	// Any that is alive connects again, and so sends a new dump.
	for older := range r.older {
		_ = older.Close()
	}
	clear(r.older)
	r.lose()
}

func (r *router) lose() {
	r.conn, r.lostAt = nil, time.Now()
	r.station.Notice(fmt.Errorf("BMP from %s has ended; its routes are kept for %.0f minutes", r.Name, forgetAfter.Minutes()))
	r.after(forgetAfter, func(e *engine.Engine) {
		e.Forget(r.Router)
		e.Claim(r.Router)
		r.forget()
	})
}

// dumping notes that the dump goes on.
func (r *router) dumping() {
	if r.dumpSince.IsZero() {
		r.dumpSince = time.Now()
	}
	if time.Since(r.dumpSince) < longestDump {
		r.after(dumpPause, r.endDump)
	}
}

func (r *router) endDump(e *engine.Engine) {
	for _, p := range r.peers {
		p.unmarked = p.dumps
		if p.dumps, p.known = [2]bool{}, [2]bool{true, true}; p.epoch != r.epoch {
			r.peerDown(e, p)
		}
	}
	r.withdraw(e, func(_ engine.Key, c bgproute.Candidate) bool { return c.Epoch != r.epoch })
	r.dumpSince, r.loaded, r.AfterGap = time.Time{}, true, false
}

// endedLate is for the End-of-RIB of a dump that was taken as ended.
func (r *router) endedLate() {
	for _, p := range r.peers {
		p.unmarked = [2]bool{}
	}
	r.station.Notice(fmt.Errorf("BMP from %s went on with its table after that had seemed complete, so old routes may be reported as new; "+
		"FRR stalls like this if it monitors loc-rib without post-policy", r.Name))
}

// after replaces what the timer was to do.
func (r *router) after(d time.Duration, f func(*engine.Engine)) {
	r.cancelTimer()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		r.station.Engine.Do(func(e *engine.Engine) {
			if r.timer == timer {
				f(e)
			}
		})
	})
	r.timer = timer
}

func (r *router) cancelTimer() {
	if r.timer != nil {
		r.timer.Stop()
		r.timer = nil
	}
}
