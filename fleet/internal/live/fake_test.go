package live

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// world is a fleet of stand-in agents, whose migrations end when and how a test
// says. test/fleet has the real ones.
type world struct {
	t      *testing.T
	config client.Config
	// refuse, if set, gives a dry run's reason against a move.
	refuse func(*pb.MigrateRequest) string
	// forecast, if set, may change a dry run's record.
	forecast func(*pb.Migration)
	// during, if set, runs while a migration does, and may end it otherwise.
	during func(*pb.Migration)

	mu         sync.Mutex
	hosts      map[string]*pb.Facts
	silent     map[string]bool
	routers    map[string]*pb.Router
	migrations []*migration
	// clock is that of every host.
	clock    time.Time
	requests []*pb.MigrateRequest // without dry runs
}

type migration struct {
	record *pb.Migration
	ended  chan struct{}
}

// newWorld takes hosts as "h1 r1 r2", and wires as "r1 r2".
func newWorld(t *testing.T, hosts []string, wires ...string) *world {
	w := &world{t: t, hosts: map[string]*pb.Facts{}, silent: map[string]bool{}, routers: map[string]*pb.Router{}}
	for _, line := range hosts {
		names := strings.Fields(line)
		w.hosts[names[0]] = &pb.Facts{Host: &pb.Host{Name: names[0]}, FreeMemoryBytes: 1 << 30}
		for _, r := range names[1:] {
			w.routers[r] = &pb.Router{Spec: &pb.RouterSpec{Name: r}, Host: names[0], Home: names[0], State: stateRunning}
		}
		w.config.Hosts = append(w.config.Hosts, agenttest.Serve(t, names[0], &agent{w: w, name: names[0]}))
	}
	for _, wire := range wires {
		a, b, _ := strings.Cut(wire, " ")
		w.addPort(a, &pb.Port{Name: "to-" + b, Link: &pb.Port_Pseudowire{Pseudowire: &pb.Pseudowire{Router: b, Port: "to-" + a}}})
		w.addPort(b, &pb.Port{Name: "to-" + a, Link: &pb.Port_Pseudowire{Pseudowire: &pb.Pseudowire{Router: a, Port: "to-" + b}}})
	}
	return w
}

func (w *world) addPort(router string, port *pb.Port) {
	r := w.routers[router]
	r.Spec.Ports, r.Counters = append(r.Spec.Ports, port), append(r.Counters, &pb.PortCounters{Port: port.GetName()})
}

func (w *world) addCable(host, nic, router string) {
	w.addPort(router, &pb.Port{Name: "cable", Link: &pb.Port_Pseudowire{Pseudowire: &pb.Pseudowire{Host: host, Port: nic}}})
	h := w.hosts[host]
	h.Cables = append(h.Cables, &pb.Cable{Interface: nic, Far: &pb.Pseudowire{Router: router, Port: "cable"}})
	h.Burdens = append(h.Burdens, &pb.Burden{Kind: "cable", Description: "the cable on " + nic})
}

func (w *world) change(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

func (w *world) open(settings Settings) *Fleet {
	c := must(client.New(w.config))
	settings.Window = time.Nanosecond
	f := must(Open(c, nil, settings))
	w.t.Cleanup(func() {
		f.Close()
		c.Close()
	})
	return f
}

// String is as in "h1(cordoned): r1 r2; h2:".
func (w *world) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	var hosts []string
	for _, text := range slices.Sorted(maps.Keys(w.hosts)) {
		host := text
		if len(w.hosts[host].GetHost().GetCordons()) > 0 {
			text += "(cordoned)"
		}
		text += ":"
		for _, name := range slices.Sorted(maps.Keys(w.routers)) {
			if w.routers[name].GetHost() == host {
				text += " " + name
			}
		}
		hosts = append(hosts, text)
	}
	return strings.Join(hosts, "; ")
}

func (w *world) want(placement string) {
	w.t.Helper()
	if got := w.String(); got != placement {
		w.t.Errorf("the fleet is %q, want %q", got, placement)
	}
}

type agent struct {
	pb.UnimplementedAgentServiceServer
	w    *world
	name string
}

func (a *agent) GetFacts(context.Context, *pb.GetFactsRequest) (*pb.GetFactsResponse, error) {
	w := a.w
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.silent[a.name] {
		return nil, status.Errorf(codes.Unavailable, "cannot reach %s", a.name)
	}
	facts := proto.CloneOf(w.hosts[a.name])
	facts.Usage, facts.Counted = map[string]*pb.Usage{}, timestamppb.New(w.clock)
	for name, r := range w.routers {
		if r.GetHost() != a.name {
			continue
		}
		r = proto.CloneOf(r)
		for _, port := range r.GetSpec().GetPorts() {
			if far := port.GetPseudowire(); w.routers[far.GetRouter()] != nil {
				far.Host = w.routers[far.GetRouter()].GetHost()
			}
		}
		facts.Routers, facts.Usage[name] = append(facts.Routers, r), &pb.Usage{Routes: 10, MemoryBytes: 1 << 20}
		facts.Burdens = append(facts.Burdens, &pb.Burden{Kind: "router", Name: name, Description: "the router " + name})
	}
	return &pb.GetFactsResponse{Facts: facts}, nil
}

func (a *agent) CordonHost(_ context.Context, request *pb.CordonHostRequest) (*pb.CordonHostResponse, error) {
	a.w.change(func() {
		a.w.hosts[a.name].Host.Cordons = []*pb.Cordon{{Holder: request.GetHolder(), Reason: request.GetReason()}}
	})
	return &pb.CordonHostResponse{}, nil
}

func (a *agent) UncordonHost(context.Context, *pb.UncordonHostRequest) (*pb.UncordonHostResponse, error) {
	a.w.change(func() { a.w.hosts[a.name].Host.Cordons = nil })
	return &pb.UncordonHostResponse{}, nil
}

func (a *agent) Migrate(_ context.Context, request *pb.MigrateRequest) (*pb.MigrateResponse, error) {
	w := a.w
	w.mu.Lock()
	defer w.mu.Unlock()
	r := w.routers[request.GetRouter()]
	if r.GetHost() != a.name || r.GetState() != stateRunning {
		return nil, status.Errorf(codes.FailedPrecondition, "%s is not running on %s", request.GetRouter(), a.name)
	}
	record := &pb.Migration{Id: fmt.Sprint("m", len(w.migrations)), Router: request.GetRouter(), From: a.name, To: request.GetTo(), Result: pb.Result_RESULT_RUNNING}
	m := &migration{record, make(chan struct{})}
	w.migrations = append(w.migrations, m)
	if r.State = stateMigrating; !request.GetDryRun() {
		w.requests = append(w.requests, request)
	}
	go w.run(m, r, request, proto.CloneOf(record))
	return &pb.MigrateResponse{Migration: record}, nil
}

func (w *world) run(m *migration, r *pb.Router, request *pb.MigrateRequest, last *pb.Migration) {
	defer close(m.ended)
	if last.Result = pb.Result_RESULT_DONE; request.GetDryRun() {
		last.Result = pb.Result_RESULT_FEASIBLE
		if w.forecast != nil {
			w.forecast(last)
		}
		if w.refuse != nil && w.refuse(request) != "" {
			last.Result, last.Error = pb.Result_RESULT_REFUSED, fmt.Sprintf("cannot migrate %s to %s: %s", last.GetRouter(), last.GetTo(), w.refuse(request))
		}
	} else if w.during != nil {
		w.during(last)
	}
	w.change(func() {
		if m.record, r.State = last, stateRunning; last.GetResult() == pb.Result_RESULT_DONE {
			r.Host = last.GetTo()
		}
	})
}

func (a *agent) WatchMigration(request *pb.WatchMigrationRequest, stream pb.AgentService_WatchMigrationServer) error {
	var m *migration
	a.w.change(func() {
		m = a.w.migrations[slices.IndexFunc(a.w.migrations, func(m *migration) bool { return m.record.GetId() == request.GetId() })]
	})
	select {
	case <-m.ended:
		return stream.Send(&pb.WatchMigrationResponse{Migration: m.record})
	case <-stream.Context().Done():
		return stream.Context().Err()
	}
}

func (a *agent) ListMigrations(context.Context, *pb.ListMigrationsRequest) (*pb.ListMigrationsResponse, error) {
	response := &pb.ListMigrationsResponse{}
	a.w.change(func() {
		for _, m := range a.w.migrations {
			if m.record.GetFrom() == a.name {
				response.Migrations = append(response.Migrations, m.record)
			}
		}
	})
	return response, nil
}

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
