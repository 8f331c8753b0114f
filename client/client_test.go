package client_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	"github.com/vroom-net/vroom/internal/pki"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func host(name string) *agenttest.Agent { return &agenttest.Agent{Name: name} }

func wantError(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	if err == nil || err.Error() != text || status.Code(err) != code {
		t.Errorf("got %v (%v), want %s (%v)", err, status.Code(err), text, code)
	}
}

func TestCommittedTargetOwnsTheRouter(t *testing.T) {
	for _, targetState := range []string{"running", "migrating"} {
		source := host("h1").With("r1", "migrating")
		target := host("h2").With("r1", targetState)
		source.Routers[0].Generation, target.Routers[0].Generation = 4, 5
		h1, h2 := agenttest.Serve(t, "h1", source), agenttest.Serve(t, "h2", target)
		for _, c := range []*client.Client{agenttest.Connect(t, h1, h2), agenttest.Connect(t, h2, h1)} {
			routers := must(c.Routers(t.Context()))
			if len(routers) != 1 || routers[0].GetHost() != "h2" || must(c.Router(t.Context(), "r1")).GetHost() != "h2" {
				t.Errorf("target %s, hosts %v: got %v", targetState, c.HostNames(), routers)
			}
		}
	}
}

func TestUnreachableHostIsNamed(t *testing.T) {
	down := client.Host{Name: "h2", Socket: filepath.Join(t.TempDir(), "none")}
	c := agenttest.Connect(t, agenttest.Serve(t, "h1", host("h1").With("r1", "running")), down)
	reason := "cannot reach h2 at " + down.Socket + ": its agent is not running"

	routers, err := c.Routers(t.Context())
	partial, ok := errors.AsType[*client.PartialError](err)
	if len(routers) != 1 || !ok || !slices.Equal(partial.Hosts, []string{"h2"}) || err.Error() != reason {
		t.Errorf("got %v, %v", routers, err)
	}
	_, err = c.Router(t.Context(), "r2")
	wantError(t, err, codes.Unavailable, "cannot find router r2: "+reason)
}

// hung never answers, and reports why its caller left.
type hung struct {
	*agenttest.Agent
	asked chan struct{}
	left  chan error
}

func (h hung) ListRouters(ctx context.Context, _ *vroomv1.ListRoutersRequest) (*vroomv1.ListRoutersResponse, error) {
	close(h.asked)
	<-ctx.Done()
	h.left <- ctx.Err()
	return nil, ctx.Err()
}

type late struct {
	*agenttest.Agent
	after chan struct{}
}

func (l late) ListRouters(ctx context.Context, r *vroomv1.ListRoutersRequest) (*vroomv1.ListRoutersResponse, error) {
	<-l.after
	return l.Agent.ListRouters(ctx, r)
}

func TestHungHostDoesNotHoldUpOthers(t *testing.T) {
	h1 := hung{host("h1"), make(chan struct{}), make(chan error, 1)}
	c := agenttest.Connect(t, agenttest.Serve(t, "h1", h1), agenttest.Serve(t, "h2", late{host("h2").With("r1", "running"), h1.asked}))
	if router, err := c.Router(t.Context(), "r1"); router.GetHost() != "h2" {
		t.Errorf("got %v, %v", router, err)
	}
	if err := <-h1.left; !errors.Is(err, context.Canceled) {
		t.Errorf("the client waited for h1 until %v", err)
	}
}

func TestErrorsAreOneSentence(t *testing.T) {
	const sentence = `cannot reach h9: connection error: desc = "its own words"`
	h1 := host("h1").With("edge1", "running")
	h1.Refuse = func(*vroomv1.ApplyRequest) error { return status.Error(codes.Unavailable, sentence) }
	c := agenttest.Connect(t, agenttest.Serve(t, "h1", h1))
	_, err := c.Apply(t.Context(), "h1", &vroomv1.ApplyRequest{})
	wantError(t, err, codes.Unavailable, sentence)
	_, err = c.Routes(t.Context(), "egde1", "")
	wantError(t, err, codes.NotFound, `there is no router egde1; did you mean "edge1"?`)
	_, err = c.Routes(t.Context(), "edge1", "h7")
	wantError(t, err, codes.NotFound, "there is no host h7; choose from h1")
	wantError(t, c.Abort(t.Context(), "x"), codes.NotFound, `there is no migration x; "vroom get migrations" lists them`)
}

func TestLostConnectionIsNamed(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "s")
	h1, called := host("h1"), make(chan struct{})
	h1.Refuse = func(*vroomv1.ApplyRequest) error {
		close(called)
		<-t.Context().Done()
		return nil
	}
	server := agenttest.ServeOn(t, must(net.Listen("unix", socket)), h1)
	go func() {
		<-called
		server.Stop()
	}()
	_, err := agenttest.Connect(t, client.Host{Name: "h1", Socket: socket}).Apply(t.Context(), "h1", &vroomv1.ApplyRequest{})
	wantError(t, err, codes.Unavailable, "lost the connection to h1 at "+socket)
}

func TestDeleteRemovesCablesEverywhere(t *testing.T) {
	h2 := host("h2")
	h2.Cables = []*vroomv1.Cable{{Far: &vroomv1.Pseudowire{Router: "r1"}}, {Far: &vroomv1.Pseudowire{Router: "gone"}}}
	c := agenttest.Connect(t, agenttest.Serve(t, "h1", host("h1").With("r1", "running")), agenttest.Serve(t, "h2", h2))
	if err := errors.Join(c.DeleteRouter(t.Context(), "r1"), c.DeleteRouter(t.Context(), "gone")); err != nil {
		t.Fatal(err)
	}
	if left := must(h2.ListRouters(t.Context(), nil)).GetCables(); len(left) > 0 {
		t.Errorf("left %v", left)
	}
	wantError(t, c.DeleteRouter(t.Context(), "r1"), codes.NotFound, "there is no router r1")
}

func TestPushImageSendsItOnce(t *testing.T) {
	c := agenttest.Connect(t, agenttest.Serve(t, "h1", host("h1")))
	for _, size := range []int{1, 1 << 20, 5<<20 + 3} {
		archive, opened := bytes.Repeat([]byte{7}, size), 0
		open := func() (io.ReadCloser, error) {
			opened++
			return io.NopCloser(bytes.NewReader(archive)), nil
		}
		digest := fmt.Sprintf("sha256:%x", sha256.Sum256(archive))
		if err := errors.Join(c.PushImage(t.Context(), "h1", digest, open), c.PushImage(t.Context(), "h1", digest, open)); err != nil || opened != 1 {
			t.Errorf("%d bytes: opened %d times, %v", size, opened, err)
		}
		wantError(t, c.PushImage(t.Context(), "h1", "other", open), codes.InvalidArgument, "the digest is wrong")
	}
}

func TestConfigWithMutualTLS(t *testing.T) {
	dir, authority := t.TempDir(), must(pki.NewAuthority("test"))
	must(authority.Issue(dir, "noc", pki.Operator))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	server := must(must(authority.Issue(dir, "h1", pki.Agent)).Keep("h1", slog.Default())).Server()
	agenttest.ServeOn(t, listener, host("h1"), grpc.Creds(credentials.NewTLS(server)))
	path := filepath.Join(dir, "config.yaml")
	content := fmt.Sprintf(`version: 1
tls: {ca: ca.pem, cert: noc.pem, key: noc.key}
hosts:
  - {name: h1, address: "%[1]s"}
  - {name: h2, address: "%[1]s"}
`, listener.Addr())
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	c := must(client.New(must(client.LoadConfig(path))))
	defer c.Close()
	hosts, err := c.Hosts(t.Context())
	want := fmt.Sprintf("cannot reach h2 at %s: its certificate is valid for h1, not h2", listener.Addr())
	if len(hosts) != 1 || err == nil || err.Error() != want {
		t.Errorf("got %v, %v", hosts, err)
	}
}

func TestHostUnderAnotherNameIsRefused(t *testing.T) {
	c := agenttest.Connect(t, agenttest.Serve(t, "local", host("h1").With("r1", "running")))
	_, hostsErr := c.Hosts(t.Context())
	_, routersErr := c.Routers(t.Context())
	for _, err := range []error{hostsErr, routersErr} {
		if err == nil || !strings.Contains(err.Error(), "is h1, not local") {
			t.Errorf("got %v", err)
		}
	}
}

func TestConfigErrors(t *testing.T) {
	for content, want := range map[string]string{
		"version: 2":        ":1: the file has version 2",
		"version: 1":        ":1: no hosts are listed",
		"hosts:\n- name: a": ":2: host a needs either an address or a socket",
		"hosts:\n- {name: a, socket: s}\n- {name: a, socket: s}": ":3: host a is listed twice",
		"hosts:\n- {name: a, address: 192.0.2.1}":                "must be a host and a port",
		"hosts:\n- {name: a, address: '192.0.2.1:7420'}":         "tls needs all of ca, cert and key",
		"hosts:\n- {name: a, adress: x}":                         `did you mean "address"?`,
	} {
		path := filepath.Join(t.TempDir(), "config.yaml")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := client.LoadConfig(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", content, err, want)
		}
	}
}
