package router

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

const (
	superviseInterval = 250 * time.Millisecond
	timersInterval    = 2 * time.Second
	// The pause between restarts doubles up to longestPause, until the daemons
	// have been stable.
	longestPause, stable = 30 * time.Second, time.Minute
	// restartShown is how long a restart counts as a problem: long enough for an
	// alert to fire, and for the next crash of a loop to keep it firing.
	restartShown = 10 * time.Minute
)

// supervise starts the daemons again when they end, from now on. Forwarding goes
// on meanwhile, on the routes that they left.
func (r *Router) supervise() {
	r.saveTimers()
	r.supervised.Do(func() { r.watchers.Go((&supervisor{r: r}).run) })
}

type supervisor struct {
	r *Router
	// pause is how long after lastStart the next may come.
	pause     time.Duration
	lastStart time.Time
	// crashed names the daemons that their suite has yet to restart.
	crashed     string
	timersSaved time.Time
}

func (s *supervisor) run() {
	for tick := time.Tick(superviseInterval); ; {
		select {
		case <-s.r.watching.Done():
			return
		case <-tick:
		}
		if s.r.op.TryLock() {
			s.check()
			s.r.op.Unlock()
		}
	}
}

func (s *supervisor) check() {
	r := s.r
	r.forgetOldRestart()
	// An arrival that is alone may wait long for a neighbour's host.
	leftAlone := r.arrival != nil && r.stored().Arrival.Alone && r.forwarder != nil
	switch {
	case r.removed || r.busy() != nil && !leftAlone || r.removeIfStale() || r.inDoubt() != nil:
	case r.container != nil && r.container.Problem() == "":
		s.report(strings.Join(r.container.Crashed(), " and "))
		if time.Since(s.timersSaved) > timersInterval {
			r.saveTimers()
			s.timersSaved = time.Now()
		}
	case time.Since(s.lastStart) >= s.pause:
		if time.Since(s.lastStart) > stable {
			s.pause = superviseInterval
		}
		s.restart()
		s.pause, s.lastStart, s.crashed = min(2*s.pause, longestPause), time.Now(), ""
	}
}

// restartError is the problem of a router whose daemons run again.
type restartError struct {
	at    time.Time
	cause string
}

func restarted(cause string) error { return restartError{time.Now(), cause} }

func (e restartError) Error() string {
	return fmt.Sprintf("restarted at %s, because %s", e.at.UTC().Format(time.RFC3339), e.cause)
}

func (r *Router) forgetOldRestart() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if restart, ok := errors.AsType[restartError](r.problem); ok && time.Since(restart.at) >= restartShown {
		r.problem = nil
	}
}

// report tells of single daemons, which their suite restarts by itself.
func (s *supervisor) report(crashed string) {
	switch {
	case crashed == s.crashed:
	case crashed != "":
		s.r.log.Warn("a daemon has crashed", "daemon", crashed)
		s.r.setProblem(fmt.Errorf("%s has crashed, and is about to be restarted", crashed))
	default:
		s.r.setProblem(restarted(s.crashed + " had crashed"))
	}
	s.crashed = crashed
}

func (s *supervisor) restart() {
	r, cause := s.r, "its daemons were not running"
	if old := r.container; old != nil {
		cause = old.Problem()
		r.locked(func() { r.container = nil })
		_ = old.Destroy() // it has ended already
	}
	var err error
	if r.forwarder == nil { // it could not be built, perhaps for want of an interface
		err = r.reboot(r.watching)
	} else if err = r.connect(); err == nil {
		err = r.start(r.watching, nil)
	}
	if err == nil {
		err = restarted(cause)
	}
	r.log.Warn("the daemons had ended", "outcome", err)
	r.setProblem(err)
}
