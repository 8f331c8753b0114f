package paper

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/adjacency"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Procedure is one way to get Abilene's edge router through maintenance.
type Procedure struct {
	Name     string
	Prefixes int
	// EmptiesHost is false if the router stays where it is.
	EmptiesHost bool
	// Time runs from the first command until the network is as it was.
	Time time.Duration
	// Transit has a way round the router. Customer ends behind it, and has none.
	Transit, Customer Traffic
	Heard
}

// The router's eBGP neighbour has this address in one of its prefixes. The core
// runs no BGP, so the probes come from behind the next edge router.
var (
	customer       = path{a: pc(6), b: end{"isp", "198.51.100.1"}, rate: 1000}
	customerPrefix = netip.MustParsePrefix("198.51.100.0/24")
)

// today compares migration with what operators do without it. Each gets the best
// that it can have: a script that waits no longer than it must, graceful restart
// on all sessions, and the image on the target already.
func (r *run) today(ctx context.Context) error {
	if err := r.upAbilene(ctx, true); err != nil {
		return err
	}
	if _, err := r.in("isp")(ctx, "ip", "address", "add", customer.b.address+"/32", "dev", "lo"); err != nil {
		return err
	}
	_, err := r.vtysh(ctx, r.mover, "configure", "router bgp", "bgp graceful-restart", "bgp graceful-restart preserve-fw-state", "end", "write memory", "clear bgp *")
	if err != nil {
		return err
	}
	prefixes := append(r.sample(10_000), customerPrefix)
	if err := r.relearn(ctx, prefixes); err != nil {
		return err
	}
	for _, p := range []struct {
		Procedure
		do func() error
	}{
		{Procedure{Name: "migrate", EmptiesHost: true}, func() error { _, err := r.migrate(ctx, nil, nil); return err }},
		{Procedure{Name: "graceful restart"}, func() error { return r.restartGracefully(ctx, prefixes) }},
		{Procedure{Name: "cost out and restart", EmptiesHost: true}, func() error { return r.restartElsewhere(ctx, prefixes) }},
	} {
		r.say("%s", p.Name)
		p.Prefixes = len(prefixes) - 1
		if err := r.measureProcedure(ctx, &p.Procedure, p.do); err != nil {
			return fmt.Errorf("%s: %w", p.Name, err)
		}
		r.results.Today = append(r.results.Today, p.Procedure)
	}
	return nil
}

func (r *run) measureProcedure(ctx context.Context, p *Procedure, do func() error) (err error) {
	p.Heard, _, err = r.witness(ctx, true, func() error {
		traffic, err := r.under(ctx, []path{transit, customer}, func() error {
			start := time.Now()
			err := do()
			p.Time = time.Since(start)
			return errors.Join(err, rest(ctx, deadInterval))
		})
		if err == nil {
			p.Transit, p.Customer = traffic[0], traffic[1]
		}
		return err
	})
	return err
}

// relearn feeds the router over a new session, and waits until its internal peers
// have heard all of it again. Their tables cannot tell, since they keep stale routes.
func (r *run) relearn(ctx context.Context, prefixes []netip.Prefix) error {
	if err := r.connect(ctx, "isp", "10.0.5"); err != nil {
		return err
	}
	if err := r.feed(ctx, prefixes); err != nil {
		return err
	}
	for _, peer := range internalPeers {
		if err := await(ctx, func() error { return r.checkEndOfRIB(ctx, peer) }); err != nil {
			return err
		}
	}
	return r.awaitPeers(ctx, prefixes)
}

func (r *run) checkEndOfRIB(ctx context.Context, peer string) error {
	output, err := r.vtysh(ctx, peer, "show bgp neighbors "+moverLoopback+" json")
	if err != nil {
		return err
	}
	var neighbours map[string]struct {
		BgpState            string
		GracefulRestartInfo struct{ EndOfRibRecv struct{ IPv4Unicast bool } }
	}
	if err := json.Unmarshal(output, &neighbours); err != nil {
		return err
	}
	if n := neighbours[moverLoopback]; n.BgpState != "Established" || !n.GracefulRestartInfo.EndOfRibRecv.IPv4Unicast {
		return fmt.Errorf("%s awaits the end of the table of %s, and the session is %s", peer, r.mover, n.BgpState)
	}
	return nil
}

// restartGracefully starts bgpd again where it is, while zebra keeps its routes.
// It is killed, since on SIGTERM it would end its sessions for good.
func (r *run) restartGracefully(ctx context.Context, prefixes []netip.Prefix) error {
	sh := func(script string) error {
		_, err := r.in(r.mover)(ctx, "sh", "-ec", script)
		return err
	}
	if err := sh(`pid=$(cat /run/frr/bgpd.pid); kill -KILL $pid; while [ -e /proc/$pid ]; do sleep 0.01; done`); err != nil {
		return err
	}
	// bgpd awaits the tables of only those peers that are back early, so the eBGP
	// neighbour must be dialling while it starts.
	var start errgroup.Group
	start.Go(func() error { return sh(`/usr/lib/frr/watchfrr.sh start bgpd </dev/null >/dev/null 2>&1`) })
	err := r.relearn(ctx, prefixes)
	return errors.Join(start.Wait(), err)
}

// restartElsewhere has transit traffic avoid the router (RFC 6987), starts the
// router anew on its other host, and lets the traffic back once it has converged.
func (r *run) restartElsewhere(ctx context.Context, prefixes []netip.Prefix) error {
	const costOut = "max-metric router-lsa administrative"
	if _, err := r.vtysh(ctx, r.mover, "configure", "router ospf", costOut, "end", "write memory"); err != nil {
		return err
	}
	// The routers further off may be a moment behind its neighbours.
	if err := errors.Join(r.awaitTransit(ctx, false), rest(ctx, 500*time.Millisecond)); err != nil {
		return err
	}
	if err := r.recreate(ctx); err != nil {
		return err
	}
	if err := r.relearn(ctx, prefixes); err != nil {
		return err
	}
	if err := await(ctx, func() error { return r.checkAdjacent(ctx) }); err != nil {
		return err
	}
	if _, err := r.vtysh(ctx, r.mover, "configure", "router ospf", "no "+costOut, "end", "write memory"); err != nil {
		return err
	}
	return r.awaitTransit(ctx, true)
}

// checkAdjacent fails until the router has both of its OSPF neighbours.
func (r *run) checkAdjacent(ctx context.Context) error {
	reading, err := adjacency.Read(ctx, r.in(r.mover))
	full := 0
	for _, s := range reading.Sessions {
		if s.Protocol == "OSPFv2" && s.Up {
			full++
		}
	}
	if err == nil && full != 2 {
		err = fmt.Errorf("%s has %d OSPF neighbours", r.mover, full)
	}
	return err
}

// recreate deletes the router and applies it on its other host, with the files
// that it has now. Then it points its neighbours' links there.
func (r *run) recreate(ctx context.Context) error {
	c := r.lab.Client()
	mover, err := r.declaration(ctx, r.mover)
	if err != nil {
		return err
	}
	var neighbours []*vroomv1.Router
	for _, port := range mover.GetSpec().GetPorts() {
		if far := port.GetPseudowire(); far != nil {
			neighbour, err := r.declaration(ctx, far.GetRouter())
			if err != nil {
				return err
			}
			neighbours = append(neighbours, neighbour)
		}
	}
	if err := c.DeleteRouter(ctx, r.mover); err != nil {
		return err
	}
	r.home, r.spare, mover.Host = r.spare, r.home, r.spare
	// The links come first, so that the daemons are heard as soon as they start.
	for _, router := range append(neighbours, mover) {
		for _, port := range router.GetSpec().GetPorts() {
			if far := port.GetPseudowire(); far.GetRouter() == r.mover {
				far.Host = r.home
			}
		}
		if _, err := c.Apply(ctx, router.GetHost(), &vroomv1.ApplyRequest{Routers: []*vroomv1.RouterSpec{router.GetSpec()}}); err != nil {
			return err
		}
	}
	return nil
}

// declaration is a router with the content of its files, which no listing has.
func (r *run) declaration(ctx context.Context, name string) (*vroomv1.Router, error) {
	router, err := r.lab.Client().Router(ctx, name)
	for _, file := range router.GetSpec().GetFiles() {
		if err == nil {
			file.Content, err = r.in(name)(ctx, "cat", file.GetPath())
		}
	}
	return router, err
}
