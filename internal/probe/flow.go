package probe

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// A probe starts with its number and the time at which it was sent.
const headerSize = 16

// FlowSpec describes numbered UDP probes in one direction.
type FlowSpec struct {
	From, To Endpoint
	// Rate is in packets a second.
	Rate int
	// Size is that of the IP packet, which is never fragmented. Zero means the
	// smallest.
	Size int
	// Batched hands the kernel many probes as one, for it to cut up (UDP's GSO),
	// which is cheaper. They are cut up only at an interface without
	// tx-udp-segmentation, and cross a network of veths as one packet otherwise.
	Batched bool
}

// FlowResult is what became of a flow's probes.
type FlowResult struct {
	// Sent includes probes that the sender's own kernel refused: they are lost.
	Sent uint64
	// Lost probes never reached the receiver's socket.
	Lost uint64
	// Overflowed probes did, and were dropped there: for a full buffer, which
	// is no fault of the network, or for a bad checksum.
	Overflowed uint64
	Duplicated uint64
	// Reordered probes arrived after one with a higher number.
	Reordered uint64
	// Damaged probes had the wrong length, or a number that was never sent.
	Damaged             uint64
	MeanDelay, MaxDelay time.Duration
	Duration            time.Duration
	// Gaps are the first few runs of missing probes.
	Gaps []Gap
}

// Gap is a run of probes that did not arrive.
type Gap struct {
	First, Count uint64
	// Near is when a probe shortly before it was sent.
	Near time.Time
}

// Whole reports whether there were probes and each arrived exactly once.
func (r FlowResult) Whole() bool {
	return r.Sent > 0 && r.Lost+r.Overflowed+r.Duplicated+r.Damaged == 0
}

func (r FlowResult) String() string {
	s := fmt.Sprintf("%d sent (%.0f/s), %d lost, %d duplicated, %d reordered, delay %v mean and %v at most",
		r.Sent, float64(r.Sent)/r.Duration.Seconds(), r.Lost, r.Duplicated, r.Reordered,
		r.MeanDelay.Round(time.Microsecond), r.MaxDelay.Round(time.Microsecond))
	if r.Overflowed+r.Damaged > 0 {
		s += fmt.Sprintf(", %d dropped by the receiving socket, %d damaged", r.Overflowed, r.Damaged)
	}
	for _, g := range r.Gaps {
		s += fmt.Sprintf("; %d missing near %s", g.Count, g.Near.Format("15:04:05.000"))
	}
	return s
}

// Flow is a running flow. It must be stopped.
type Flow struct {
	sender   *sender
	receiver *receiver
	stop     context.CancelFunc
	group    errgroup.Group
}

// StartFlow starts sending.
func StartFlow(spec FlowSpec) (*Flow, error) {
	overhead := 40 + 8
	if spec.To.Addr.Is4() {
		overhead = 20 + 8
	}
	payload := headerSize
	if spec.Size != 0 {
		payload = spec.Size - overhead
	}
	switch {
	case spec.From.Addr.Is4() != spec.To.Addr.Is4():
		return nil, fmt.Errorf("%s and %s are of different families", spec.From.Addr, spec.To.Addr)
	case spec.Rate <= 0:
		return nil, fmt.Errorf("a rate of %d packets a second is not positive", spec.Rate)
	case payload < headerSize:
		return nil, fmt.Errorf("a probe to %s takes at least %d bytes, not %d", spec.To.Addr, overhead+headerSize, spec.Size)
	}
	r, err := newReceiver(spec.To, payload, uint64(spec.Rate)*uint64(MaxDuration/time.Second))
	if err != nil {
		return nil, err
	}
	s, err := newSender(spec.From, r.addr, payload, spec.Batched)
	if err != nil {
		unix.Close(r.fd)
		return nil, err
	}
	ctx, stop := context.WithTimeout(context.Background(), MaxDuration)
	f := &Flow{sender: s, receiver: r, stop: stop}
	total := make(chan uint64, 1)
	f.group.Go(func() error {
		s.run(ctx, spec.Rate)
		total <- s.sent
		return nil
	})
	f.group.Go(func() error { return r.run(total) })
	return f, nil
}

// Arrived is how many different probes have arrived so far.
func (f *Flow) Arrived() uint64 { return f.receiver.arrived.Load() }

// Sent is how many probes have been sent so far.
func (f *Flow) Sent() uint64 { return f.sender.progress.Load() }

// Stop ends the flow, waits for probes in flight and counts. Call it once.
func (f *Flow) Stop() (FlowResult, error) {
	f.stop()
	err := f.group.Wait()
	result := f.receiver.tally.result(f.sender.sent)
	result.Duration = f.sender.elapsed
	drops, dropsErr := socketDrops(f.receiver.fd)
	result.Overflowed = min(drops, result.Lost)
	result.Lost -= result.Overflowed
	return result, errors.Join(err, dropsErr, unix.Close(f.sender.fd), unix.Close(f.receiver.fd))
}

// Reach waits until probes get from one endpoint to the other and back, which
// also resolves the neighbours on the way.
func Reach(ctx context.Context, a, b Endpoint) error {
	for _, spec := range []FlowSpec{{From: a, To: b, Rate: 100}, {From: b, To: a, Rate: 100}} {
		f, err := StartFlow(spec)
		if err != nil {
			return err
		}
		for f.Arrived() == 0 && ctx.Err() == nil {
			time.Sleep(10 * time.Millisecond)
		}
		f.receiver.hurry.Store(true)
		if _, err := f.Stop(); err != nil {
			return err
		}
		if f.Arrived() == 0 {
			return fmt.Errorf("nothing gets from %s to %s: %w", spec.From.Addr, spec.To.Addr, context.Cause(ctx))
		}
	}
	return nil
}
