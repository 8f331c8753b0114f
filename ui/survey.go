package ui

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// The page gets these views and not the API's records, so that nothing reaches
// it by accident.
type fleetView struct {
	Hosts   []hostView   `json:"hosts"`
	Routers []routerView `json:"routers"`
	// Problem says why hosts may be missing.
	Problem string `json:"problem,omitempty"`
}

type hostView struct {
	Name     string `json:"name"`
	Underlay string `json:"underlay,omitempty"`
	Cordoned bool   `json:"cordoned,omitempty"`
	// Silence says why the host does not answer.
	Silence string `json:"silence,omitempty"`
}

type routerView struct {
	Name      string     `json:"name"`
	Host      string     `json:"host"`
	State     string     `json:"state"`
	Problem   string     `json:"problem,omitempty"`
	Daemon    string     `json:"daemon"`
	Dataplane string     `json:"dataplane"`
	Ports     []portView `json:"ports"`
}

type portView struct {
	Name string `json:"name"`
	// Kind is attachment, pseudowire or cable, and empty without a link.
	Kind      string `json:"kind,omitempty"`
	FarHost   string `json:"far_host,omitempty"`
	FarRouter string `json:"far_router,omitempty"`
	FarPort   string `json:"far_port,omitempty"`
	Rates     *rates `json:"rates,omitempty"`
}

// survey looks at the hosts and routers again and again.
type survey struct {
	client *client.Client
	// past are the last few looks, the latest first. A host reads its counters
	// some time after it is asked, so rates span more than one.
	past [3]map[string]sighting
	// undiscovered is what came of the last look at etcd.
	undiscovered atomic.Pointer[error]
}

type sighting struct {
	router *vroomv1.Router
	at     time.Time
}

// run signals moved when a router has come, gone, or changed its host or state.
func (s *survey) run(ctx context.Context, f *feed, every time.Duration, moved chan<- struct{}) {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for before := (fleetView{}); ; {
		view := s.look(ctx)
		if ctx.Err() != nil {
			return
		}
		publish(f, fleetTopic, view)
		if !slices.EqualFunc(before.Routers, view.Routers, samePlace) {
			select {
			case moved <- struct{}{}:
			default:
			}
		}
		before = view
		select {
		case <-ticker.C:
		case <-ctx.Done():
		}
	}
}

// discover learns of new hosts from etcd, whose loss must not hold up the rest.
func (s *survey) discover(ctx context.Context, every time.Duration) {
	for ctx.Err() == nil {
		err := s.client.Discover(ctx)
		s.undiscovered.Store(&err)
		select {
		case <-time.After(every):
		case <-ctx.Done():
		}
	}
}

func samePlace(a, b routerView) bool {
	return a.Name == b.Name && a.Host == b.Host && a.State == b.State && a.Dataplane == b.Dataplane
}

func (s *survey) look(ctx context.Context) (view fleetView) {
	var wg sync.WaitGroup
	wg.Go(func() { view.Hosts = s.hosts(ctx) })
	// Counters are read when a host is asked, however late the last one answers.
	asked := time.Now()
	routers, err := s.client.Routers(ctx)
	wg.Wait()
	view.Routers = s.routers(routers, silences(err), asked)
	if err := s.undiscovered.Load(); err != nil && *err != nil {
		view.Problem = (*err).Error()
	}
	return view
}

func (s *survey) hosts(ctx context.Context) []hostView {
	views := []hostView{}
	hosts, err := s.client.Hosts(ctx)
	silent, answers := silences(err), map[string]*vroomv1.Host{}
	for _, host := range hosts {
		answers[host.GetName()] = host
	}
	for _, name := range s.client.HostNames() {
		views = append(views, hostView{Name: name, Underlay: answers[name].GetUnderlayAddress(), Cordoned: len(answers[name].GetCordons()) > 0, Silence: silent[name]})
	}
	return views
}

// routers keeps those of a silent host in view: they most likely still forward.
func (s *survey) routers(listed []*vroomv1.Router, silent map[string]string, at time.Time) []routerView {
	views, seen := []routerView{}, map[string]sighting{}
	for _, router := range listed {
		name := router.GetSpec().GetName()
		seen[name] = sighting{router, at}
		views = append(views, viewRouter(seen[name], s.earliest(name)))
	}
	for name, last := range s.past[0] {
		if _, found := seen[name]; !found && silent[last.router.GetHost()] != "" {
			view := viewRouter(last, sighting{})
			view.State, view.Problem = "unknown", "its host does not answer"
			seen[name], views = last, append(views, view)
		}
	}
	copy(s.past[1:], s.past[:])
	s.past[0] = seen
	slices.SortFunc(views, func(a, b routerView) int { return strings.Compare(a.Name, b.Name) })
	return views
}

func (s *survey) earliest(router string) sighting {
	for _, look := range slices.Backward(s.past[:]) {
		if seen, ok := look[router]; ok && !seen.migrating() {
			return seen
		}
	}
	return sighting{}
}

func viewRouter(now, before sighting) routerView {
	spec := now.router.GetSpec()
	view := routerView{
		Name: spec.GetName(), Host: now.router.GetHost(), State: now.router.GetState(), Problem: now.router.GetProblem(),
		Daemon: spec.GetDaemon(), Dataplane: spec.GetDataplane(), Ports: []portView{},
	}
	for _, port := range spec.GetPorts() {
		far := port.GetPseudowire()
		p := portView{
			Name: port.GetName(), FarHost: far.GetHost(), FarRouter: far.GetRouter(), FarPort: far.GetPort(),
			Rates: ratesOf(port.GetName(), now, before),
		}
		switch {
		case port.GetAttachment() != nil:
			p.Kind, p.FarPort = "attachment", port.GetAttachment().GetInterface()
		case far.GetRouter() != "":
			p.Kind = "pseudowire"
		case far != nil:
			p.Kind = "cable"
		}
		view.Ports = append(view.Ports, p)
	}
	return view
}

// silences gives, by host, why it did not answer.
func silences(err error) map[string]string {
	reasons := map[string]string{}
	if partial, ok := errors.AsType[*client.PartialError](err); ok {
		for i, reason := range partial.Unwrap() {
			reasons[partial.Hosts[i]] = reason.Error()
		}
	}
	return reasons
}
