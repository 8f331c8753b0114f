package router

import (
	"context"
	"sync"
	"time"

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
	reading.Dropped, reading.Denied = dropsOf(r.ports(), r.counters())
	var c *control
	r.locked(func() {
		if c = r.control; c != nil { // under the lock, so that the namespace stays open
			reading.Addresses = c.allAddresses()
		}
	})
	if reading.Problem = container.Problem(); reading.GetProblem() != "" {
		return reading, nil
	}
	reading.Problem = r.Describe().GetProblem()

	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { reading.Routes = c.routeCount(ctx) })
	spec := r.stored().Spec.Value
	sessions, err := adjacency.Query(ctx, spec.GetDaemon(), container)
	if spec.GetDaemon() == "frr" && len(spec.GetVrfs()) > 0 {
		sessions.BlindSpots = append(sessions.BlindSpots, "OSPF and BGP are read in the default VRF alone")
	}
	reading.Sessions = sessions.Message()
	return reading, err
}

// dropsOf adds up what the ports have dropped, and what their ACLs have denied.
func dropsOf(ports []*pb.Port, counters []*pb.PortCounters) (dropped, denied uint64) {
	for i, c := range counters {
		dropped += c.GetDropped()
		for j, rule := range ports[i].GetAcl() {
			if rule.GetDeny() {
				denied += c.GetAcl()[j].GetPackets()
			}
		}
	}
	return dropped, denied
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

// routeCount is nil if the hypervisor does not answer.
func (c *control) routeCount(ctx context.Context) *pb.RouteCount {
	if c == nil {
		return nil
	}
	churn, err := c.mirror.Churn(ctx)
	if err != nil {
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
	return d.r.control.routeCount(ctx)
}

// Overflowed implements migrate.Source.
func (d *Departure) Overflowed() uint64 { return d.overflowed }
