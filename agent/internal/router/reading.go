package router

import (
	"context"
	"sync"
	"time"

	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/adjacency"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Read takes a reading for a verdict. What does not answer within patience is
// left out of it.
func (r *Router) Read(ctx context.Context, patience time.Duration) (*pb.Reading, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	container, err := r.Container(ctx)
	if err != nil {
		return nil, err
	}
	reading := &pb.Reading{Router: r.name, Host: r.host.Name, Sessions: &pb.SessionReading{}}
	counters := r.counters()
	for i, denied := range Denied(r.ports(), counters) {
		reading.Dropped += counters[i].GetDropped()
		reading.Denied += denied
	}
	r.locked(func() {
		if r.control != nil { // under the lock, so that the namespace stays open
			reading.Addresses = r.control.allAddresses()
		}
	})
	if reading.Problem = container.Problem(); reading.GetProblem() != "" {
		return reading, nil
	}
	reading.Problem = r.Describe().GetProblem()

	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { reading.Routes = r.routeCount(ctx) })
	spec := r.stored().Spec.Value
	sessions, err := adjacency.Query(ctx, spec.GetDaemon(), container)
	if spec.GetDaemon() == "frr" && len(spec.GetVrfs()) > 0 {
		sessions.BlindSpots = append(sessions.BlindSpots, "OSPF and BGP are read in the default VRF alone")
	}
	reading.Sessions = sessions.Message()
	return reading, err
}

// Denied counts the packets that each port's ACL has dropped.
func Denied(ports []*pb.Port, counters []*pb.PortCounters) []uint64 {
	denied := make([]uint64, len(counters))
	for i, c := range counters {
		for j, rule := range ports[i].GetAcl() {
			if rule.GetDeny() {
				denied[i] += c.GetAcl()[j].GetPackets()
			}
		}
	}
	return denied
}

func (c *control) allAddresses() (all []string) {
	byIndex, _ := c.addresses() // without them, neighbours' sessions are told by their ports
	for _, addresses := range byIndex {
		for _, address := range addresses {
			all = append(all, address.String())
		}
	}
	return all
}

// Churn counts the routes and their changes, if the hypervisor answers.
func (r *Router) Churn(ctx context.Context) (churn hypervisor.Churn, answered bool) {
	var c *control
	if r.locked(func() { c = r.control }); c == nil {
		return churn, false
	}
	churn, err := c.mirror.Churn(ctx)
	return churn, err == nil
}

func (r *Router) routeCount(ctx context.Context) *pb.RouteCount {
	churn, answered := r.Churn(ctx)
	if !answered {
		return nil
	}
	count := &pb.RouteCount{Epoch: churn.Epoch, Changes: churn.Changes}
	for _, prefix := range churn.Recent {
		count.Recent = append(count.Recent, prefix.String())
	}
	return count
}

// RouteCount implements migrate.Source.
func (d *Departure) RouteCount(ctx context.Context) *pb.RouteCount {
	return d.r.routeCount(ctx)
}

// Overflowed implements migrate.Source.
func (d *Departure) Overflowed() uint64 { return d.overflowed }
