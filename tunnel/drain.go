package tunnel

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

const (
	magic           = 0x0276726f6f6d0001
	etherTypeMarker = 0x88b6
	minFrame        = 60

	// Markers for a dead host wait in its neighbour entry, and must not hold
	// up those for the others.
	markerBuffer = 8 << 20
)

// Drain returns once the frames that were on their way between this host and
// r.Host, in either direction, have arrived. It sends markers after them, which
// the far panel returns if it accepts r.Key from this host, so it also proves
// the tunnel. It tries until ctx ends.
func (p *Panel) Drain(ctx context.Context, r Remote) error {
	if err := checkHost(r.Host); err != nil {
		return fmt.Errorf("cannot drain a tunnel: %w", err)
	}
	err := persist(ctx, func(ctx context.Context) error { return p.markerRound(ctx, r) })
	if err != nil {
		return fmt.Errorf("no answer through the tunnel to %v; is GRE (IP protocol 47) let through? %w", r, err)
	}
	return nil
}

func (p *Panel) markerRound(ctx context.Context, r Remote) error {
	nonce, echoes := rand.Uint64(), p.bpf.Vroom1Echoes
	if err := p.locked(func() error { return echoes.Put(nonce, uint32(0)) }); err != nil {
		return err
	}
	// One that is left behind is pushed out by later ones.
	defer func() { _ = p.locked(func() error { return echoes.Delete(nonce) }) }()

	frame := make([]byte, minFrame)
	binary.BigEndian.PutUint64(frame, magic)
	binary.BigEndian.PutUint16(frame[12:], etherTypeMarker)
	binary.BigEndian.PutUint64(frame[16:], nonce)
	binary.BigEndian.PutUint64(frame[24:], r.word())

	// Frames wait in a queue for each CPU, so each queue gets a marker.
	var sent uint32
	err := onEachCPU(func() error {
		sent++
		return ignoreLoss(p.injector.send(newMark(bpfOpOP_MARKER, 0), frame))
	})
	if err != nil {
		return err
	}
	return await(ctx, func() (bool, error) {
		var back uint32
		err := p.locked(func() error { return echoes.Lookup(nonce, &back) })
		return back >= sent, err
	})
}

// ignoreLoss passes over a full queue, for a frame that will be sent again.
func ignoreLoss(err error) error {
	if errors.Is(err, unix.ENOBUFS) || errors.Is(err, unix.EAGAIN) {
		return nil
	}
	return err
}

// persist repeats a round that times out, each time with more patience.
func persist(ctx context.Context, round func(context.Context) error) error {
	for patience := 50 * time.Millisecond; ; patience = min(2*patience, 2*time.Second) {
		roundCtx, cancel := context.WithTimeout(ctx, patience)
		err := round(roundCtx)
		cancel()
		if ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
	}
}

// await polls for something that a program in the kernel does.
func await(ctx context.Context, done func() (bool, error)) error {
	for pause := 50 * time.Microsecond; ; pause = min(2*pause, 2*time.Millisecond) {
		if ok, err := done(); ok || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}

// onEachCPU runs f once on each CPU that the process may use.
func onEachCPU(f func() error) error {
	result := make(chan error)
	go func() {
		runtime.LockOSThread()
		var allowed unix.CPUSet
		err := unix.SchedGetaffinity(0, &allowed)
		for cpu, left := 0, allowed.Count(); left > 0 && err == nil; cpu++ {
			if !allowed.IsSet(cpu) {
				continue
			}
			left--
			var one unix.CPUSet
			one.Set(cpu)
			if unix.SchedSetaffinity(0, &one) == nil { // else it has gone offline
				err = f()
			}
		}
		if unix.SchedSetaffinity(0, &allowed) == nil {
			runtime.UnlockOSThread()
		}
		result <- err
	}()
	return <-result
}
