package hypervisor

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// told returns what an observer has heard of 20.0.0.0/8 since it was last asked.
func told(t *testing.T, m *Mirror, o *Observer) (routes []string) {
	t.Helper()
	_, err := m.Routes(t.Context()) // a barrier
	check(t, err)
	messages, _ := o.take()
	for _, message := range messages {
		for _, block := range message.GetChanges() {
			rest := block.GetPrefixes()
			for _, number := range block.GetRoutes() {
				size := 1 + (int(rest[0])+7)/8
				if string(rest[:size]) == "\x08\x14" {
					way := "none"
					if number > 0 {
						way = ""
						for _, path := range message.GetRoutes()[number-1].GetPaths() {
							way += fmt.Sprintf("(%s %s)", path.GetGateway(), path.GetPort())
						}
					}
					routes = append(routes, way)
				}
				rest = rest[size:]
			}
		}
	}
	return slices.Compact(routes)
}

func mustTell(t *testing.T, m *Mirror, o *Observer, want ...string) {
	t.Helper()
	if got := told(t, m, o); !slices.Equal(got, want) {
		t.Errorf("the observer heard %q, want %q", got, want)
	}
}

func observe(t *testing.T, m *Mirror, history, wantWhole bool) *Observer {
	t.Helper()
	o, whole, err := m.Observe(t.Context(), history)
	if check(t, err); whole != wantWhole {
		t.Errorf("the history is whole: %v", whole)
	}
	return o
}

func TestAnObserverSeesNextHopsChangeUnderRoutes(t *testing.T) {
	r := newRouter(t)
	r.ip("nexthop add id 1 via 10.0.1.2 dev eth1", "nexthop add id 2 via 10.0.2.2 dev eth2", "nexthop add id 3 group 2/1", "route add 20.0.0.0/8 nhid 3")
	r.sysctl("ipv4/nexthop_compat_mode=0")
	m := r.mirror()
	o := observe(t, m, true, false)
	mustTell(t, m, o, "(10.0.1.2 eth1)(10.0.2.2 eth2)")
	r.ip("nexthop replace id 2 via 10.0.2.3 dev eth2")
	mustTell(t, m, o, "(10.0.1.2 eth1)(10.0.2.3 eth2)")
	r.ip("link set eth1 down")
	mustTell(t, m, o, "(10.0.2.3 eth2)")
	r.ip("link set eth2 down")
	mustTell(t, m, o, "none")
}

func TestALateObserverIsToldTheHistory(t *testing.T) {
	r := newRouter(t)
	r.ip("route add 20.0.0.0/8 via 10.0.1.2")
	m := r.mirror()
	check(t, m.KeepHistory(t.Context(), time.Hour))
	early := observe(t, m, false, false)
	mustTell(t, m, early, "(10.0.1.2 eth1)")
	r.ip("route del 20.0.0.0/8")
	mustTell(t, m, early, "none")
	r.ip("route add 20.0.0.0/8 via 10.0.1.2")
	late := observe(t, m, true, true)

	m.EndObservers()
	r.ip("route del 20.0.0.0/8")
	mustTell(t, m, late, "none", "(10.0.1.2 eth1)")
	if _, err := late.Next(t.Context()); err == nil {
		t.Error("an observer goes on after the end")
	}
	if _, _, err := m.Observe(t.Context(), false); err == nil {
		t.Error("an observer starts after the end")
	}
}

func TestAnObserverThatIsNotReadEnds(t *testing.T) {
	o := newObserver()
	megabyte := []*vroomv1.WatchRoutesResponse{{Changes: []*vroomv1.ChangedPrefixes{{Prefixes: make([]byte, 1<<20)}}}}
	for range observerBytes >> 20 {
		o.add(megabyte)
	}
	if messages, err := o.Next(t.Context()); len(messages) > 0 || !errors.Is(err, ErrBehind) {
		t.Errorf("got %d messages, and %v", len(messages), err)
	}
}
