package lab

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/lab/internal/box"
	"github.com/vroom-net/vroom/internal/lab/internal/fabric"
)

// Real hosts booted at different times.
const clockStep = 100 * time.Hour

// PowerOff ends a host as a power cut does: its links go dead, and all but its
// files is lost. Nothing on it gets to say goodbye.
func (l *Lab) PowerOff(host string) error {
	return l.onHost("power off", host, func(b *box.Box) error {
		hardware := l.hardware(host)
		if err := hardware.Silence(b); err != nil {
			return err
		}
		l.setBox(host, nil)
		// The keeper's child is what waits for the box, and ends just after it.
		return errors.Join(b.Destroy(), hardware.Shelve(l.keeper, b), b.Close(), l.keeper.Reap(host))
	})
}

// PowerOn boots a host that is off, and waits until its agent answers.
func (l *Lab) PowerOn(ctx context.Context, host string) error {
	if _, err := l.box("host", host, l.record.Hosts); err == nil {
		return fmt.Errorf("%s is on already", host)
	} else if !slices.Contains(l.record.Hosts, host) {
		return err
	}
	b, err := l.bootHost(ctx, host)
	if err == nil {
		err = l.hardware(host).Install(l.keeper, b)
	}
	if err != nil {
		return fmt.Errorf("cannot power %s on: %w", host, err)
	}
	return l.Start(ctx, host)
}

func (l *Lab) hardware(host string) fabric.Hardware {
	r := l.record
	return fabric.Hardware{Index: slices.Index(r.Hosts, host), UnderlayRate: r.UnderlayRate, Segments: r.Segments, Cables: r.Cables[host]}
}

func (l *Lab) bootHost(ctx context.Context, host string) (*box.Box, error) {
	var skew time.Duration
	if box.HasClocks() {
		skew = time.Duration(slices.Index(l.record.Hosts, host)) * clockStep
	}
	return l.startBox(ctx, box.Spec{Hostname: host, Hide: filepath.Dir(l.Dir()), Keep: l.dir.host(host)}, skew)
}

func (l *Lab) startBox(ctx context.Context, spec box.Spec, skew time.Duration) (*box.Box, error) {
	name := spec.Hostname
	spec.Socket = l.dir.boxSocket(name)
	if err := os.Remove(spec.Socket); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	started, err := l.keeper.Nest(ctx, l.record.Binary, spec, skew, l.dir.boxLog(name))
	if err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	l.setBox(name, started)
	return started, nil
}

func (l *Lab) setBox(name string, b *box.Box) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.boxes[name] = b; b == nil {
		delete(l.boxes, name)
	}
}
