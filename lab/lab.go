// Package lab gives a Go test a network of real routers in namespaces, which it
// can send traffic through, and move from host to host.
//
//	func TestMigration(t *testing.T) {
//		l := lab.Up(t, "diamond", lab.Options{})
//		probes := l.Probe("pc1", "pc2")
//		l.Migrate("r2", "h4")
//		probes.AssertNoLoss()
//	}
//
// The test must run as root, with the vroom program of the same release in
// $PATH. Whatever fails ends the test, as t.Fatal does, so call this package
// from the goroutine that runs the test. Parallel tests can each have a lab.
package lab

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Options shape a lab. All may be left out.
type Options struct {
	// Hosts is how many there are, named h1, h2 and so on. The default is that
	// of "vroom lab up", which leaves a small lab an empty one.
	Hosts int
	// Dataplane is that of all routers at first: "kernel", the default, or "xdp".
	Dataplane string
	// Binary is the path of the vroom program, if it is not in $PATH.
	Binary string
	// Timeout bounds each call of a method. The default, two minutes, outlasts
	// OSPF's default timers.
	Timeout time.Duration
}

// Lab is a network that belongs to a test.
type Lab struct {
	t       testing.TB
	lab     *lab.Lab
	timeout time.Duration
}

var labs atomic.Int32

// Up builds a lab, and returns once its routers run; they may not have converged.
// The topology is what "vroom lab up" takes: a containerlab file, a graph in GML
// or node-link JSON, or the name of a built-in lab.
//
// The lab ends with the test, or with its process if that is killed. If the
// test has failed, the logs of agents and routers go to t.ArtifactDir.
func Up(t testing.TB, topology string, options Options) *Lab {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal(`a lab needs root, to make namespaces; run "go test -exec 'sudo -E'"`)
	}
	up, err := lab.Up(t.Context(), topology, lab.Options{
		Name:   fmt.Sprintf("test-%d-%d", os.Getpid(), labs.Add(1)),
		Binary: cmp.Or(options.Binary, "vroom"), Hosts: options.Hosts, Dataplane: options.Dataplane, Progress: t.Output(),
	})
	l := &Lab{t: t, lab: up, timeout: cmp.Or(options.Timeout, 2*time.Minute)}
	l.must(err)
	// Made now, since a temporary one has its own clean-up, which must come after ours.
	artifacts := t.ArtifactDir()
	t.Cleanup(func() {
		if t.Failed() {
			l.saveLogs(artifacts)
		}
		if err := up.Down(); err != nil {
			t.Error(err)
		}
	})
	return l
}

// Client talks to the lab's hosts until the test ends.
func (l *Lab) Client() *client.Client { return l.lab.Client() }

// Migrate moves a router to a host, and returns the record of that. For other
// options, or a migration that may be refused, use Client.
func (l *Lab) Migrate(router, host string) *vroomv1.Migration {
	l.t.Helper()
	ctx, cancel := l.context()
	defer cancel()
	m, err := l.Client().Migrate(ctx, &vroomv1.MigrateRequest{Router: router, To: host}, nil)
	l.must(err)
	l.t.Logf("%s moved from %s to %s, frozen for %v", router, m.GetFrom(), m.GetTo(), m.GetFreeze().AsDuration().Round(time.Millisecond))
	return m
}

// Exec runs a command in a router, in a plain node or on a host, and returns
// its standard output. The command must end with status 0.
func (l *Lab) Exec(node string, command ...string) string {
	l.t.Helper()
	ctx, cancel := l.context()
	defer cancel()
	output, failure, err := l.run(ctx, node, command)
	l.must(cmp.Or(err, failure))
	return output
}

// Await runs a command as Exec does, again and again, until its status is 0.
func (l *Lab) Await(node string, command ...string) {
	l.t.Helper()
	ctx, cancel := l.context()
	defer cancel()
	var last error
	for {
		_, failure, err := l.run(ctx, node, command)
		if err != nil && last != nil && ctx.Err() != nil {
			l.t.Fatalf("still, after %v: %v", l.timeout, last)
		}
		l.must(err)
		if last = failure; last == nil {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}
}

// Enter calls f in the network namespace of a node or host. Sockets that f opens
// stay there, so it can dial or listen for the test; goroutines that it starts
// are not there. A router leaves its namespace behind when it moves.
func (l *Lab) Enter(node string, f func() error) {
	l.t.Helper()
	ctx, cancel := l.context()
	defer cancel()
	l.must(l.lab.InNamespace(ctx, node, f))
}

// run tells a command's own failure from a failure to run it.
func (l *Lab) run(ctx context.Context, node string, command []string) (output string, failure, err error) {
	var stdout, stderr bytes.Buffer
	status, err := l.lab.Exec(ctx, node, client.Command{Args: command, Stdout: &stdout, Stderr: &stderr}, nil)
	if err != nil {
		return "", nil, fmt.Errorf("%q in %s: %w", command, node, err)
	}
	if status != 0 {
		failure = fmt.Errorf("%q in %s ended with status %d\n%s%s", command, node, status, &stdout, &stderr)
	}
	return stdout.String(), failure, nil
}

// context outlasts the test's, so that the test's own clean-up can use the lab.
func (l *Lab) context() (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.Background(), l.timeout)
}

func (l *Lab) must(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l *Lab) saveLogs(dir string) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for name, content := range l.lab.Logs(ctx) {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o644); err != nil {
			l.t.Error(err)
		}
	}
	l.t.Logf("the lab's logs are in %s, which go test keeps if it has -artifacts", dir)
}
