package hosted

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/watch/internal/engine"
)

type message = vroomv1.WatchRoutesResponse

// hosts has one router, while it is listed. A nil message breaks its stream.
type hosts struct {
	listed   chan bool
	messages chan *message
	// registered has an item while the router is on a host that Discover would find.
	registered chan struct{}
}

func (h hosts) Discover(context.Context) error {
	select {
	case <-h.registered:
		h.list(true)
	default:
	}
	return nil
}

func (h hosts) isListed() bool {
	listed := <-h.listed
	h.listed <- listed
	return listed
}

func (h hosts) list(listed bool) { <-h.listed; h.listed <- listed }

func (h hosts) Routers(context.Context) ([]*vroomv1.Router, error) {
	if !h.isListed() {
		return nil, nil
	}
	return []*vroomv1.Router{{Spec: &vroomv1.RouterSpec{Name: "r1"}}}, nil
}

func (h hosts) WatchRoutes(ctx context.Context, _ string, visit func(*message) error) error {
	for h.isListed() {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case m := <-h.messages:
			if m == nil {
				return status.Error(codes.Unavailable, "broken")
			}
			if err := visit(m); err != nil {
				return err
			}
		}
	}
	return status.Error(codes.NotFound, "no such router")
}

// snapshot has a route to the /8 of each byte.
func snapshot(seamless bool, networks ...byte) *message {
	block := &vroomv1.ChangedPrefixes{Table: 254}
	for _, n := range networks {
		block.Prefixes, block.Routes = append(block.Prefixes, 8, n), append(block.Routes, 1)
	}
	return &message{
		Start: &vroomv1.RouteStreamStart{Seamless: seamless}, SnapshotBegins: true, SnapshotEnds: true,
		Routes:  []*vroomv1.BestRoute{{Type: "unicast", Paths: []*vroomv1.FibPath{{Port: "eth1", Gateway: "192.0.2.1"}}}},
		Changes: []*vroomv1.ChangedPrefixes{block},
	}
}

func TestARoutersLife(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h, said := hosts{make(chan bool, 1), make(chan *message), make(chan struct{}, 1)}, make(chan string, 100)
		h.listed <- false
		live := engine.NewLive(engine.New(engine.Config{QuietPeriod: time.Second, FlapAfter: time.Minute, ClusterWindow: time.Second},
			func(c engine.Cluster) { said <- "report of " + c.Sample[0].String() }))
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go live.Tick(ctx)
		go (&Feed{Hosts: h, Engine: live, Notice: func(err error) { said <- err.Error() }, Loaded: func(int) {}}).Run(ctx)
		step := func(what string, messages []*message, want ...string) {
			t.Helper()
			for _, m := range messages {
				select {
				case h.messages <- m:
				case <-time.After(time.Minute):
					t.Fatalf("%s: the router is not watched", what)
				}
			}
			time.Sleep(time.Minute)
			var got []string
			for len(said) > 0 {
				got = append(got, <-said)
			}
			if !slices.EqualFunc(got, want, strings.Contains) {
				t.Errorf("%s: got %q, want %q", what, got, want)
			}
		}
		step("before it exists", nil)
		h.list(true)
		half, malformed := snapshot(false, 9), snapshot(true, 1)
		half.SnapshotEnds, malformed.Changes[0].Prefixes = false, []byte{33, 1, 1, 1, 1, 1}
		step("created, with a stream that breaks", []*message{half, nil, snapshot(false, 1, 2)})
		step("moved", []*message{snapshot(true, 1, 2)})
		step("followed too late", []*message{snapshot(false, 1, 2)}, "after a gap")
		step("a host that talks nonsense", []*message{malformed, nil, nil, snapshot(false, 1)}, "cannot watch r1", "after a gap", "report of 2.0.0.0/8")
		h.list(false)
		step("deleted", []*message{nil}, "r1 has been deleted")
		h.list(true)
		step("created again", []*message{snapshot(false, 3)})
		h.list(false)
		h.registered <- struct{}{}
		step("moved to a new host in a gap", []*message{nil, snapshot(false, 3)}, "after a gap")
		h.list(false)
		step("moved to an unknown host", []*message{{MovedTo: "h9"}}, "r1 has moved to h9")
		h.registered <- struct{}{}
		step("that host registers", nil)
		if !h.isListed() {
			t.Fatal("the new host was not discovered")
		}
		step("found there", []*message{snapshot(false, 3)})
	})
}

func TestOurRoutersAreKnownByTheirLinks(t *testing.T) {
	on := func(segment string) ports {
		return portsOf([]*vroomv1.Port{{Name: "eth1", Link: &vroomv1.Port_Attachment{Attachment: &vroomv1.Attachment{Interface: segment}}}})
	}
	own := on("br0").places("r2", &vroomv1.RouterAddresses{Addresses: []*vroomv1.InterfaceAddress{{Interface: "eth1", Address: "192.0.2.1"}}})
	for segment, want := range map[string]bool{"br0": true, "br1": false} {
		if place := on(segment).path(snapshot(false).GetRoutes()[0]).Hops[0].Place; slices.Contains(own, place) != want {
			t.Errorf("a gateway on %s leads to %q, and r2 is at %q", segment, place, own)
		}
	}
}
