package router

import (
	"context"
	"errors"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/migrate"
)

// readJournal notes what an open migration means for the router.
func (r *Router) readJournal(open []migrate.Entry) error {
	for _, e := range open {
		record := r.stored()
		if e.Handover.GetUid() != record.UID || e.Handover.GetGeneration() != record.Generation+1 {
			continue
		}
		switch {
		case e.Committed:
			r.newDeparture(e.Record.GetId(), e.Record.GetTo())
		case e.Revoked:
			return r.supersede(e.Handover.GetGeneration())
		case e.Offered && !r.intact():
			r.doubt = &doubt{migration: e.Record.GetId(), host: e.Record.GetTo()}
		}
	}
	return nil
}

// intact reports whether the host has been up since the router was built.
func (r *Router) intact() bool { return namespaceExists(r.controlPath()) }

// recover takes the router up after a restart of the agent, with no packet
// lost, or builds it again after one of the host. That waits until the other
// hosts have been asked whether they have it.
func (r *Router) recover(ctx context.Context, asked func()) error {
	r.op.Lock()
	defer r.op.Unlock()
	record, intact := r.stored(), r.intact()
	if !intact {
		if err := r.host.Panel.Remove(r.host.Panel.Jacks(r.name + "/")...); err != nil {
			return err
		}
		asked()
	}
	switch {
	case record.Transient, record.Arrival != nil && !record.Arrival.Ready:
		if r.departure != nil {
			return r.remove(r.departure.to)
		}
		return r.remove("")
	case r.departure != nil:
		return r.recoverDeparture(r.departure, intact)
	case record.Arrival != nil:
		return r.recoverArrival(intact)
	}
	return r.takeUp(ctx)
}

// takeUp makes a router run that is this host's, from whatever is left of it.
func (r *Router) takeUp(ctx context.Context) error {
	defer r.supervise()
	if r.removeIfStale() || r.inDoubt() != nil {
		return nil
	}
	if !r.intact() {
		return r.reboot(ctx)
	}
	if err := r.openParts(); err != nil {
		return err
	}
	r.loadTimers()
	r.control.mirror.SetProbing(true)
	// The last agent may have died in a freeze that had not committed.
	err := r.connect()
	if r.adoptContainer(); r.container != nil {
		err = errors.Join(err, r.container.Thaw())
	}
	return err
}

// reboot builds the router afresh, with the files that it has. If that fails,
// it can be tried again.
func (r *Router) reboot(ctx context.Context) error {
	r.letGo()
	err := r.boot(ctx, nil)
	if err != nil {
		r.letGo()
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
