package router

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/internal/rpcerr"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Each handover gives a router the next generation. A host that was away while
// others went on without it holds an earlier one, and removes its copy as soon
// as it learns of that. Hosts compare generations when an agent starts, and when
// the operator has declared one of them lost.

// comparePatience is how long a host may take to answer.
const comparePatience = time.Second

// sighting is a generation that a router has had on another host.
type sighting struct {
	host       string
	generation uint64
}

// doubt is a migration that the host's restart cut short. Its target may have
// been told to go on alone, so the daemons here wait for that host's word.
type doubt struct{ migration, host string }

func (d *doubt) problem() error {
	if d == nil {
		return nil
	}
	return fmt.Errorf("%s may be running it, and does not answer; see vroom resolve %s", d.host, d.migration)
}

func (r *Router) inDoubt() (d *doubt) {
	r.locked(func() { d = r.doubt })
	return d
}

// claim is the last generation that is known to have been committed.
func claim(record store.Router) uint64 {
	if record.Arrival != nil && !record.Arrival.Committed {
		return record.Generation - 1
	}
	return record.Generation
}

// learn notes what another host has had.
func (h *Host) learn(host string, theirs []*pb.Generation) {
	byUID := map[string]uint64{}
	for _, g := range theirs {
		byUID[g.GetUid()] = g.GetGeneration()
	}
	for _, r := range h.Routers() {
		r.locked(func() {
			if generation := byUID[r.record.UID]; generation > r.newest.generation {
				r.newest = sighting{host, generation}
			}
		})
	}
}

// CompareGenerations answers another host's compare.
func (h *Host) CompareGenerations(request *pb.CompareGenerationsRequest) (*pb.CompareGenerationsResponse, error) {
	h.learn(request.GetHost(), request.GetRouters())
	response := &pb.CompareGenerationsResponse{}
	for _, theirs := range request.GetRouters() {
		last, found, err := h.Store.Generations.Get(theirs.GetUid())
		if err != nil {
			return nil, err
		}
		if found {
			response.Routers = append(response.Routers, &pb.Generation{Uid: theirs.GetUid(), Generation: last})
		}
	}
	return response, nil
}

func (h *Host) compare(ctx context.Context, host string) error {
	request := &pb.CompareGenerationsRequest{Host: h.Name}
	for _, r := range h.Routers() {
		record := r.stored()
		request.Routers = append(request.Routers, &pb.Generation{Uid: record.UID, Generation: claim(record)})
	}
	conn, err := h.Dial(host)
	if err != nil {
		return err
	}
	defer conn.Close()
	ctx, cancel := context.WithTimeout(ctx, comparePatience)
	defer cancel()
	response, err := pb.NewPeerServiceClient(conn).CompareGenerations(ctx, request)
	if err != nil {
		return err
	}
	h.learn(host, response.GetRouters())
	for _, r := range h.Routers() {
		r.locked(func() {
			if r.doubt != nil && r.doubt.host == host {
				r.doubt = nil
			}
		})
	}
	return nil
}

// compareWith tries until the host has answered, or there is nothing to compare.
// What it returns is closed after the first attempt.
func (h *Host) compareWith(host string) <-chan struct{} {
	tried := make(chan struct{})
	once := sync.OnceFunc(func() { close(tried) })
	h.fencing.Go(func() {
		defer once()
		for len(h.Routers()) > 0 && h.compare(h.living, host) != nil {
			once()
			select {
			case <-h.living.Done():
				return
			case <-time.After(comparePatience):
			}
		}
	})
	return tried
}

// Meet compares generations with a host that has just become a peer.
func (h *Host) Meet(peer string) { h.compareWith(peer) }

// compareWithPeers returns a function that waits for the first attempts.
func (h *Host) compareWithPeers() (wait func()) {
	var attempts []<-chan struct{}
	for _, peer := range h.Peers() {
		attempts = append(attempts, h.compareWith(peer))
	}
	return func() {
		for _, tried := range attempts {
			<-tried
		}
	}
}

// superseding returns where the router has had a generation after this one.
func (r *Router) superseding(generation uint64) (newest sighting, found bool) {
	r.locked(func() { newest = r.newest })
	return newest, newest.generation > generation
}

func (r *Router) checkCurrent() error {
	if newest, stale := r.superseding(r.stored().Generation); stale {
		return MovedError{r.name, newest.host}
	}
	return nil
}

// removeIfStale reports whether the router has gone on elsewhere. The caller
// holds op.
func (r *Router) removeIfStale() bool {
	own := r.stored().Generation
	newest, stale := r.superseding(own)
	if !stale {
		return false
	}
	r.log.Error("removing a stale copy of the router", "generation", own, "newer", newest.generation, "on", newest.host)
	remove := r.remove
	if r.arrival != nil {
		remove = r.arrival.drop
	}
	if err := remove(newest.host); err != nil {
		r.setProblem(fmt.Errorf("this copy is stale, and cannot be removed: %w", err))
	}
	return true
}

// supersede makes any copy of the given generation stale.
func (r *Router) supersede(generation uint64) error {
	if err := r.host.Store.Generations.Put(r.stored().UID, generation+1); err != nil {
		return err
	}
	return r.save(func(record *store.Router) { record.Generation = generation + 1 })
}

// CheckLost looks for what speaks against the operator's word that a host is
// lost: an answer from it, or a generation after last on any other.
func (r *Router) CheckLost(ctx context.Context, lost string, last uint64) error {
	err := each(r.host.Peers(), func(peer string) error {
		switch err := r.host.compare(ctx, peer); {
		case peer != lost:
		case err == nil:
			return fmt.Errorf("%s is not lost: its agent answers %s", lost, r.host.Name)
		case rpcerr.Refused(status.Convert(err).Message()):
			return errStillUp(lost)
		}
		return nil
	})
	if newest, moved := r.superseding(last); err == nil && moved {
		err = fmt.Errorf("%s has been on %s since, so the copy on %s is stale", r.name, newest.host, r.host.Name)
	}
	if err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	return nil
}
