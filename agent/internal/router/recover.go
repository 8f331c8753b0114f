package router

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vroom-net/vroom/controlplane"
)

// Departed is a migration from this host that has committed.
type Departed struct {
	Migration, To string
	// Generation is the one that the router has on the target.
	Generation uint64
}

// recover takes the router up after a restart of the agent, with no packet
// lost, or builds it again after one of the host.
func (r *Router) recover(ctx context.Context, departed Departed) error {
	r.op.Lock()
	defer r.op.Unlock()
	record := r.stored()
	intact := namespaceExists(r.controlPath())
	if !intact {
		if err := r.host.Panel.Remove(r.host.Panel.Jacks(r.name + "/")...); err != nil {
			return err
		}
	}
	switch {
	case record.Transient, record.Arrival != nil && !record.Arrival.Ready:
		return r.remove(departed.To)
	case departed.Generation == record.Generation+1:
		return r.recoverDeparture(departed, intact)
	case record.Arrival != nil:
		return r.recoverArrival(intact)
	}
	defer r.watchers.Go(r.supervise)
	if !intact {
		return r.boot(ctx, nil)
	}
	if err := r.openParts(); err != nil {
		return err
	}
	r.control.mirror.SetProbing(true)
	// The last agent may have died in a freeze that had not committed.
	err := r.connect()
	if r.adoptContainer(); r.container != nil {
		err = errors.Join(err, r.container.Thaw())
	}
	return err
}

// adoptContainer finds the container, if it still exists.
func (r *Router) adoptContainer() {
	spec, _ := r.containerSpec() // it is found by its namespace, image or not
	if container, err := controlplane.Adopt(spec); err == nil {
		r.locked(func() { r.container = container })
	}
}

// supervise starts the daemons again when they end. Forwarding goes on
// meanwhile, on the routes that they left.
func (r *Router) supervise() {
	const check, longest, stable = 250 * time.Millisecond, 30 * time.Second, time.Minute
	pause, lastStart := check, time.Time{}
	for {
		select {
		case <-r.watching.Done():
			return
		case <-time.After(pause):
		}
		switch restarted := r.restartIfEnded(); {
		case restarted:
			pause, lastStart = min(2*pause, longest), time.Now()
		case time.Since(lastStart) > stable:
			pause = check
		}
	}
}

func (r *Router) restartIfEnded() bool {
	if !r.op.TryLock() {
		return false
	}
	defer r.op.Unlock()
	if r.removed || r.busy() != nil {
		return false
	}
	cause := "its daemons were not running"
	if old := r.container; old != nil {
		if cause = old.Problem(); cause == "" {
			return false
		}
		r.locked(func() { r.container = nil })
		_ = old.Destroy() // it has ended already
	}
	var err error
	if r.forwarder == nil { // it could not be built, perhaps for want of an interface
		r.letGo()
		err = r.boot(r.watching, nil)
	} else if err = r.connect(); err == nil {
		err = r.start(r.watching, nil)
	}
	if err == nil {
		err = fmt.Errorf("restarted at %s, because %s", time.Now().UTC().Format(time.RFC3339), cause)
	}
	r.log.Warn("the daemons had ended", "outcome", err)
	r.setProblem(err)
	return true
}
