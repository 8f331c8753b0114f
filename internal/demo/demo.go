// Package demo moves a router of the diamond lab under traffic, and says what
// the traffic and the neighbours saw.
package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	router, target = "r2", "h4"
	probeRate      = 10_000
	streamRate     = 20e6
	// Three dead intervals: a neighbour that was going to give up has done so.
	watchTime = 12 * time.Second
	// Each neighbour speaks OSPFv2 and OSPFv3 with the router.
	sessions = 2
)

var neighbours = []string{"r1", "r3"}

// Demo says how to run the demo.
type Demo struct {
	// Binary is the vroom program.
	Binary, Dataplane string
	// Progress gets a line for each step.
	Progress io.Writer
	// Migrate runs a migration, and may show its progress.
	Migrate func(context.Context, *client.Client, *vroomv1.MigrateRequest) (*vroomv1.Migration, error)
}

// Report is what was seen.
type Report struct {
	Migration *vroomv1.Migration
	Flows     []Flow
	Stream    probe.StreamResult
	Sessions  []Session
}

// Flow is the probes from one PC to the other.
type Flow struct {
	From, To string
	probe.FlowResult
}

// Session is what a neighbour counted from before the migration until after it.
type Session struct {
	Neighbour string
	adjacency.Session
}

// Unnoticed reports whether neither traffic nor neighbours saw anything.
func (r Report) Unnoticed() bool {
	return r.Stream.Whole() &&
		!slices.ContainsFunc(r.Flows, func(f Flow) bool { return !f.Whole() }) &&
		!slices.ContainsFunc(r.Sessions, func(s Session) bool { return s.Changes != 0 })
}

// Run brings a lab up, migrates, and takes the lab down, whatever happens.
func (d Demo) Run(ctx context.Context) (report Report, err error) {
	fmt.Fprint(d.Progress, "building the lab: pc1 -- r1 -- r2 -- r3 -- pc2, each router on a host of its own\n")
	name := fmt.Sprint("demo-", os.Getpid())
	l, err := lab.Up(ctx, "diamond", lab.Options{Binary: d.Binary, Name: name, Dataplane: d.Dataplane, Progress: d.Progress})
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, l.Down()) }()
	at := func(node, addr string) probe.Endpoint {
		return probe.Endpoint{In: func(f func() error) error { return l.InNamespace(ctx, node, f) }, Addr: netip.MustParseAddr(addr)}
	}
	pc1, pc2 := at("pc1", "10.0.1.2"), at("pc2", "10.0.2.2")

	fmt.Fprintln(d.Progress, "waiting for OSPF to converge")
	before, err := converge(ctx, l, pc1, pc2)
	if err != nil {
		return report, fmt.Errorf("the lab did not converge: %w", err)
	}
	fmt.Fprintf(d.Progress, "sending %d numbered probes a second each way, and a TCP stream\n", probeRate)
	err = report.underTraffic(pc1, pc2, func() (err error) {
		if err := sleep(ctx, time.Second); err != nil {
			return err
		}
		fmt.Fprintf(d.Progress, "migrating %s to %s\n", router, target)
		if report.Migration, err = d.Migrate(ctx, l.Client(), &vroomv1.MigrateRequest{Router: router, To: target}); err != nil {
			return err
		}
		fmt.Fprintf(d.Progress, "watching for three OSPF dead intervals (%v)\n", watchTime)
		return sleep(ctx, watchTime)
	})
	if err != nil {
		return report, err
	}
	for _, name := range neighbours {
		after, err := adjacency.Read(ctx, inRouter(l, name))
		if err != nil {
			return report, err
		}
		for _, s := range after.Since(before[name]) {
			report.Sessions = append(report.Sessions, Session{name, s})
		}
	}
	return report, nil
}

func converge(ctx context.Context, l *lab.Lab, pc1, pc2 probe.Endpoint) (map[string]adjacency.Reading, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	if err := probe.Reach(ctx, pc1, pc2); err != nil {
		return nil, err
	}
	readings := map[string]adjacency.Reading{}
	for _, name := range neighbours {
		var err error
		if readings[name], err = adjacency.Await(ctx, inRouter(l, name), sessions); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	return readings, nil
}

func (r *Report) underTraffic(pc1, pc2 probe.Endpoint, work func() error) (err error) {
	r.Flows = []Flow{{From: "pc1", To: "pc2"}, {From: "pc2", To: "pc1"}}
	for i, spec := range []probe.FlowSpec{{From: pc1, To: pc2, Rate: probeRate}, {From: pc2, To: pc1, Rate: probeRate}} {
		flow, startErr := probe.StartFlow(spec)
		if startErr != nil {
			return startErr
		}
		defer func() {
			result, stopErr := flow.Stop()
			r.Flows[i].FlowResult, err = result, errors.Join(err, stopErr)
		}()
	}
	stream, err := probe.StartStream(pc1, pc2, streamRate)
	if err != nil {
		return err
	}
	err = work()
	result, stopErr := stream.Stop()
	r.Stream = result
	return errors.Join(err, stopErr)
}

func inRouter(l *lab.Lab, node string) adjacency.Router {
	return func(ctx context.Context, args ...string) ([]byte, error) {
		var stdout, stderr bytes.Buffer
		status, err := l.Exec(ctx, node, client.Command{Args: args, Stdout: &stdout, Stderr: &stderr}, nil)
		if err == nil && status != 0 {
			err = fmt.Errorf("%s in %s ended with status %d: %s", args[0], node, status, bytes.TrimSpace(stderr.Bytes()))
		}
		return stdout.Bytes(), err
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
