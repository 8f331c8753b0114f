package etcd_test

import (
	"context"
	"crypto/x509"
	"errors"
	"log/slog"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

// lines passes on what is logged.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func await[T any](t *testing.T, from <-chan T, wanted func(T) bool) {
	t.Helper()
	for timeout := time.After(time.Minute); ; {
		select {
		case item := <-from:
			if wanted(item) {
				return
			}
		case <-timeout:
			t.Fatal("it did not come")
		}
	}
}

type registration struct {
	log    lines
	learnt chan etcd.Host
	stop   func()
}

func register(t *testing.T, conn *etcd.Conn, self etcd.Host, wantLogged string) registration {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	r := registration{make(lines, 100), make(chan etcd.Host, 100), func() { cancel(); wg.Wait() }}
	wg.Go(func() {
		conn.Register(ctx, self, func(hosts []etcd.Host) {
			for _, h := range hosts {
				r.learnt <- h
			}
		}, slog.New(slog.NewTextHandler(r.log, nil)))
	})
	t.Cleanup(r.stop)
	await(t, r.log, func(line string) bool { return strings.Contains(line, wantLogged) })
	return r
}

func TestAHostStaysListedUntilItIsDeleted(t *testing.T) {
	t.Parallel()
	ctx, conn := t.Context(), etcdtest.Start(t).Dial()
	h1, h2 := etcd.Host{Name: "h1", Address: "127.0.0.1:1"}, etcd.Host{Name: "h2", Address: "127.0.0.1:2"}
	first, second := register(t, conn, h1, `"registered`), register(t, conn, h2, `"registered`)
	await(t, first.learnt, func(h etcd.Host) bool { return h == h2 })
	if alive := must(conn.Get(ctx, "/vroom/alive/h2")).Kvs; len(alive) != 1 || alive[0].Lease == 0 {
		t.Errorf("h2 has no lease: %v", alive)
	}
	wantError(t, conn.DeleteHost(ctx, "h2"), "still holds its lease")
	register(t, conn, etcd.Host{Name: "h2", Address: "127.0.0.1:3"}, "the agent at 127.0.0.1:2 has the name h2 too").stop()

	second.stop()
	if hosts := must(conn.Hosts(ctx)); !slices.Equal(hosts, []etcd.Host{h1, h2}) {
		t.Errorf("with h2 off, the hosts are %v", hosts)
	}
	if err := conn.DeleteHost(ctx, "h2"); err != nil {
		t.Fatal(err)
	}
	await(t, first.learnt, func(h etcd.Host) bool { return h == etcd.Host{Name: "h2", Deleted: true} })
}

func TestAnAgentRegistersWhenEtcdComesBack(t *testing.T) {
	t.Parallel()
	server := etcdtest.Start(t)
	server.Stop()
	r := register(t, server.Dial(), etcd.Host{Name: "h1", Address: "127.0.0.1:1"}, "cannot reach etcd at "+server.URL+": connection refused")
	server.Restart()
	await(t, r.learnt, func(h etcd.Host) bool { return h.Name == "h1" })
}

func TestOnePlanAtATimeHasTheLock(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), etcdtest.Start(t)
	conn := server.Dial()
	first := must(conn.Lock(ctx, "drain h1", func(h etcd.Holder) { t.Errorf("waited for %v", h) }))
	second := must(conn.Lock(ctx, "drain h2", func(h etcd.Holder) {
		if err := first.Check(ctx); err != nil || h.Purpose != "drain h1" || h.PID != os.Getpid() {
			t.Errorf("the holder is %v: %v", h, err)
		}
		first.Unlock()
	}))
	wantError(t, first.Check(ctx), "lost")
	if err := second.Check(ctx); err != nil {
		t.Error(err)
	}
	server.Stop()
	wantError(t, second.Check(ctx), "cannot reach etcd")
}

func TestStoredValuesAreRead(t *testing.T) {
	t.Parallel()
	ctx, conn := t.Context(), etcdtest.Start(t).Dial()
	must(conn.Put(ctx, "/vroom/hosts/h1", string(must(os.ReadFile("testdata/host-v1.json")))))
	must(conn.Put(ctx, "/vroom/lock", string(must(os.ReadFile("testdata/lock-v1.json")))))
	if hosts := must(conn.Hosts(ctx)); !slices.Equal(hosts, []etcd.Host{{Name: "h1", Address: "192.0.2.1:7420"}}) {
		t.Errorf("the hosts are %v", hosts)
	}
	waiting, giveUp := context.WithCancel(ctx)
	_, err := conn.Lock(waiting, "restore h1", func(etcd.Holder) { giveUp() })
	if wantError(t, err, `locked for "drain h1" (process 4711 on noc1`); !errors.Is(err, context.Canceled) {
		t.Errorf("%v is no cancellation", err)
	}
	for value, want := range map[string]string{
		`{"version":2}`: "a newer vroom", `hello`: "not written by vroom", `{"version":1,"address":"x"}`: "not a host's name and address",
	} {
		must(conn.Put(ctx, "/vroom/hosts/h2", value))
		_, err := conn.Hosts(ctx)
		wantError(t, err, want)
	}
}

func TestTLSGoesBothWays(t *testing.T) {
	t.Parallel()
	authority := pkitest.New(t)
	own := authority.Issue("noc", pki.Operator)
	server := etcdtest.StartTLS(t, authority.Issue("etcd", "", func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)} }), own)
	stranger := pkitest.New(t).Issue("noc", pki.Operator)
	var wg sync.WaitGroup
	for files, want := range map[pki.Files]string{own: "", {CA: own.CA}: "cannot reach etcd", stranger: "its certificate is signed by unknown authority"} {
		wg.Go(func() {
			conn := must(etcd.Dial(etcd.Config{Endpoints: []string{server.URL}}.OrTLS(files)))
			defer conn.Close()
			if _, err := conn.Hosts(t.Context()); want != "" {
				wantError(t, err, want)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
}

func TestMistakesInTheConfigurationAreNamed(t *testing.T) {
	for want, config := range map[string]etcd.Config{
		"a URL with a port":     {Endpoints: []string{"127.0.0.1:2379"}},
		`not "https://e1"`:      {Endpoints: []string{"https://e1"}},
		"mix https":             {Endpoints: []string{"https://e1:2379", "http://e2:2379"}},
		"by certificate only":   {Endpoints: []string{"https://root:secret@e1:2379"}},
		"needs endpoints":       {Prefix: "/east"},
		"must begin with https": {Endpoints: []string{"http://e1:2379"}, TLS: pki.Files{CA: "ca.crt"}},
		"both cert and key":     {Endpoints: []string{"https://e1:2379"}, TLS: pki.Files{Cert: "noc.crt"}},
	} {
		wantError(t, config.Check(), want)
	}
}
