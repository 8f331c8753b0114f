package probe

import (
	"context"
	"net/netip"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/thread"
)

// pair is two namespaces, each with an interface "wire":
//
//	a 10.0.0.1, fd00::1 ---- 10.0.0.2, fd00::2 b
type pair struct{ a4, b4, a6, b6 Endpoint }

func newPair(t testing.TB) pair {
	a, _ := newNamespace(t)
	b, bThread := newNamespace(t)
	shell(t, a, "ip link add wire type veth peer name wire netns "+strconv.Itoa(bThread))
	shell(t, a, "ip addr add 10.0.0.1/24 dev wire; ip addr add fd00::1/64 dev wire nodad; ip link set wire up")
	shell(t, b, "ip addr add 10.0.0.2/24 dev wire; ip addr add fd00::2/64 dev wire nodad; ip link set wire up")
	at := func(in Namespace, addr string) Endpoint { return Endpoint{in, netip.MustParseAddr(addr)} }
	p := pair{at(a, "10.0.0.1"), at(b, "10.0.0.2"), at(a, "fd00::1"), at(b, "fd00::2")}
	must(t, Reach(deadline(t), p.a4, p.b4))
	must(t, Reach(deadline(t), p.a6, p.b6))
	return p
}

// newNamespace keeps a thread in a new namespace until the test ends.
func newNamespace(t testing.TB) (in Namespace, tid int) {
	calls, results := make(chan func() error), make(chan error)
	go func() {
		results <- thread.Disposable(func() error {
			for f := range calls {
				results <- f()
			}
			return nil
		})
	}()
	t.Cleanup(func() {
		close(calls)
		must(t, <-results)
	})
	in = func(f func() error) error {
		calls <- f
		return <-results
	}
	must(t, in(func() error {
		tid = unix.Gettid()
		return unix.Unshare(unix.CLONE_NEWNET)
	}))
	return in, tid
}

func shell(t testing.TB, in Namespace, script string) {
	t.Helper()
	var out []byte
	err := in(func() (err error) {
		out, err = exec.Command("sh", "-ec", script).CombinedOutput()
		return err
	})
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, out)
	}
}

func deadline(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func await(t testing.TB, condition func() bool) {
	t.Helper()
	for ctx := deadline(t); !condition(); time.Sleep(5 * time.Millisecond) {
		must(t, ctx.Err())
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
