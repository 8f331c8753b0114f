package router

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// What a departure does with the router's jacks.

// drainPatience is how long a tunnel may take to return a marker.
const drainPatience = 3 * time.Second

// prove fails unless GRE passes both ways through a tunnel.
func (h *Host) prove(ctx context.Context, host string, through tunnel.Remote) error {
	ctx, cancel := context.WithTimeout(ctx, drainPatience)
	defer cancel()
	if err := h.Panel.Drain(ctx, through); err != nil {
		return fmt.Errorf("GRE does not pass between %s and %s; does a firewall drop IP protocol 47?", h.Name, host)
	}
	return nil
}

// OpenTunnels implements migrate.Source.
func (d *Departure) OpenTunnels(ctx context.Context, target netip.Addr) error {
	f := d.r.forwarder
	for i, port := range d.ports() {
		err := f.controls[i].Accept(tunnelTo(target, d.id, fromControl, port).Key, target)
		if port.GetAttachment() != nil {
			err = errors.Join(err, f.wires[i].Offer(tunnelTo(target, d.id, segment, port)))
		}
		if err != nil {
			return fmt.Errorf("open the tunnels of %s: %w", port.GetName(), err)
		}
		if err := d.r.host.prove(ctx, d.to, tunnelTo(target, d.id, toControl, port)); err != nil {
			return err
		}
		hold, err := f.controls[i].NewHold()
		if err != nil {
			return err
		}
		d.holds = append(d.holds, hold)
	}
	return nil
}

// CloseTunnels implements migrate.Source.
func (d *Departure) CloseTunnels() error {
	d.closeHolds()
	var errs []error
	for i, port := range d.ports() {
		errs = append(errs, d.r.forwarder.controls[i].Accept(tunnelTo(netip.Addr{}, d.id, fromControl, port).Key))
		if port.GetAttachment() != nil {
			errs = append(errs, d.r.forwarder.wires[i].EndHandover())
		}
	}
	return errors.Join(errs...)
}

func (d *Departure) closeHolds() {
	_ = each(d.holds, (*tunnel.Hold).Close) // a tap that will not close goes with the agent
	d.holds = nil
}

// Hold implements migrate.Source.
func (d *Departure) Hold(deadline time.Time) error {
	d.r.holdCarriers(true)
	d.r.control.mirror.SetProbing(false)
	if err := d.r.forwarder.standIn.Start(deadline); err != nil {
		return fmt.Errorf("start the stand-in: %w", err)
	}
	for _, hold := range d.holds {
		if err := hold.Start(); err != nil {
			return err
		}
	}
	return nil
}

// Mute also silences the kernel, which would retransmit on the connections that
// are being dumped, and reset them in the end.
func (d *Departure) Mute(ctx context.Context) error {
	for _, jack := range d.r.control.jacks {
		if err := jack.Patch(tunnel.Nowhere()); err != nil {
			return err
		}
	}
	d.r.control.mirror.Recount()
	_, err := d.r.forwarder.feeder.barrier(ctx)
	return err
}

// Unhold implements migrate.Source.
func (d *Departure) Unhold(thaw func() error) (held int, notes []string, err error) {
	c := d.r.control
	if c == nil || d.r.forwarder == nil {
		return 0, nil, thaw()
	}
	for i, jack := range c.jacks {
		err = errors.Join(err, jack.Patch(tunnel.ToJack(d.r.forwarder.controls[i])))
	}
	err = errors.Join(err, thaw())
	held, notes, errRelease := d.release(func(i int, _ *pb.Port) tunnel.Output { return tunnel.ToJack(c.jacks[i]) })
	c.mirror.SetProbing(true)
	d.r.holdCarriers(false)
	return held, notes, errors.Join(err, errRelease)
}

// Redirect implements migrate.Source.
func (d *Departure) Redirect(target netip.Addr) (int, []string, error) {
	return d.release(func(_ int, port *pb.Port) tunnel.Output {
		return tunnel.ToRemote(tunnelTo(target, d.id, toControl, port))
	})
}

// release gives each port's punted frames a new output, the held ones first.
func (d *Departure) release(output func(int, *pb.Port) tunnel.Output) (held int, notes []string, err error) {
	for i, port := range d.ports() {
		if i >= len(d.holds) { // they went with an earlier agent, or were never made
			err = errors.Join(err, d.r.forwarder.controls[i].Patch(output(i, port)))
			continue
		}
		stats, errRelease := d.holds[i].Release(output(i, port))
		held, err = held+stats.Held, errors.Join(err, errRelease)
		if stats.Dropped > 0 {
			d.overflowed += uint64(stats.Dropped)
			notes = append(notes, fmt.Sprintf("%d frames for the control plane did not fit in the queue of %s", stats.Dropped, port.GetName()))
		}
	}
	return held, notes, err
}

// EndStandIn implements migrate.Source.
func (d *Departure) EndStandIn(ctx context.Context) []string {
	if d.r.forwarder == nil {
		return nil
	}
	if _, err := d.r.forwarder.standIn.Finish(ctx); err != nil {
		return []string{"the stand-in fell short: " + err.Error()}
	}
	return nil
}

// StepLink implements migrate.Source.
func (d *Departure) StepLink(ctx context.Context, port string, step tunnel.Step) error {
	i, _, err := d.r.findPort(port)
	if err != nil {
		return err
	}
	if d.r.forwarder == nil {
		return errors.New("the data plane here is gone, and the target has yet to take over")
	}
	return d.r.forwarder.wires[i].Step(ctx, step)
}

// Drain sends markers behind the last frames: first to the far ends, whose last
// frames may cause more, then everywhere that those may have gone.
func (d *Departure) Drain(ctx context.Context, target netip.Addr) ([]*pb.PortCounters, error) {
	var far, near []tunnel.Remote
	ends := d.r.stored().FarEnds
	for _, port := range d.ports() {
		if port.GetPseudowire() != nil {
			far = append(far, remoteOf(ends[port.GetName()], port.GetPseudowire()))
		}
		near = append(near, tunnelTo(target, d.id, toControl, port))
	}
	for _, tunnels := range [][]tunnel.Remote{far, append(near, far...)} {
		// A marker stays out if its tunnel is closed, as a deleted neighbour's is.
		// The wait is then as good a proof that nothing is in flight.
		wait, cancel := context.WithTimeout(ctx, time.Second)
		_ = each(tunnels, func(t tunnel.Remote) error { return d.r.host.Panel.Drain(wait, t) })
		cancel()
	}
	return d.r.counters(), ctx.Err()
}
