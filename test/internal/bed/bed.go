// Package bed gives a test a lab, and ways to act in it that fail the test.
package bed

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/report"
)

// Patience bounds each wait for something that must happen.
const Patience = 90 * time.Second

// Bed is a lab that belongs to a test.
type Bed struct {
	T      *testing.T
	Lab    *lab.Lab
	Report report.Folder
	// unmanaged are the plain nodes that run FRR.
	unmanaged map[string]bool
	// ended holds the records that Wait has seen, by id.
	ended *sync.Map
}

var labs atomic.Int32

// Up brings a lab up until the test ends.
func Up(t *testing.T, topology string, options lab.Options) *Bed {
	t.Helper()
	b := &Bed{T: t, Report: report.New(t), unmanaged: map[string]bool{}, ended: &sync.Map{}}
	options.Binary, options.Name, options.Progress = Binary(), fmt.Sprint("lab", labs.Add(1)), t.Output()
	var err error
	b.Lab, err = lab.Up(t.Context(), topology, options)
	b.Must(err)
	t.Cleanup(func() {
		if t.Failed() {
			b.saveLogs()
		}
		b.Must(b.Lab.Down())
	})
	return b
}

// Run runs a subtest in the same lab.
func (b *Bed) Run(name string, f func(*Bed)) {
	b.T.Helper()
	b.T.Run(name, func(t *testing.T) {
		sub := *b
		sub.T = t
		f(&sub)
	})
}

// Must ends the test if there is an error.
func (b *Bed) Must(err error) {
	b.T.Helper()
	if err != nil {
		b.T.Fatal(err)
	}
}

// Context ends with our patience. Unlike the test's, it lasts through clean-up.
func (b *Bed) Context() context.Context {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	b.T.Cleanup(cancel)
	return ctx
}

// Await waits until check finds nothing wrong.
func (b *Bed) Await(check func() error) {
	b.T.Helper()
	deadline := time.Now().Add(Patience / 3)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			b.T.Fatalf("still, after %v: %v", Patience/3, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
}

// Router is a router as its host lists it.
func (b *Bed) Router(name string) *vroomv1.Router {
	b.T.Helper()
	router, err := b.Lab.Client().Router(b.Context(), name)
	b.Must(err)
	return router
}

// Namespace is that of a node or a host.
func (b *Bed) Namespace(node string) probe.Namespace {
	return func(f func() error) error { return b.Lab.InNamespace(b.Context(), node, f) }
}

// Endpoint is an address that a node holds.
func (b *Bed) Endpoint(node, addr string) probe.Endpoint {
	return probe.Endpoint{In: b.Namespace(node), Addr: netip.MustParseAddr(addr)}
}

// Sh runs a script in a node or on a host, and returns its output.
func (b *Bed) Sh(node, script string) string {
	b.T.Helper()
	output, err := b.output(b.Context(), node, "sh", "-ec", script)
	b.Must(err)
	return strings.TrimSpace(string(output))
}

func (b *Bed) output(ctx context.Context, node string, args ...string) ([]byte, error) {
	var stdout, stderr bytes.Buffer
	status, err := b.Lab.Exec(ctx, node, client.Command{Args: args, Stdout: &stdout, Stderr: &stderr}, nil)
	if err == nil && status != 0 {
		err = fmt.Errorf("%s: %q ended with status %d: %s%s", node, args, status, &stdout, &stderr)
	}
	return stdout.Bytes(), err
}

func (b *Bed) saveLogs() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	for name, content := range b.Lab.Logs(ctx) {
		b.Report.Save(b.T, name, content)
	}
}
