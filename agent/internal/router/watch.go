package router

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/hypervisor"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	// historyTime is how late a watcher may follow a router here, and miss nothing.
	historyTime = 30 * time.Second
	heartbeat   = 2 * time.Second
)

// WatchRoutes sends the router's routes and their changes. When the router has
// left, it returns a MovedError.
func (r *Router) WatchRoutes(ctx context.Context, movedGeneration *uint64, send func(*pb.WatchRoutesResponse) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Until it has arrived, its namespace is still being filled.
	if _, err := r.Container(ctx); err != nil && status.Code(err) != codes.FailedPrecondition {
		return err
	}
	var c *control
	if r.locked(func() { c = r.control }); c == nil || r.Describe() == nil {
		return r.whyUnwatchable()
	}
	generation := r.stored().Generation
	observer, seamless, err := c.mirror.Observe(ctx, movedGeneration != nil && *movedGeneration+1 == generation)
	if err != nil {
		return r.whyUnwatchable()
	}
	messages := []*pb.WatchRoutesResponse{{Start: &pb.RouteStreamStart{Generation: generation, Seamless: seamless, Ports: r.Spec().GetPorts()}}}
	for {
		for _, message := range messages {
			if err := send(message); err != nil {
				return err
			}
		}
		waiting, stop := context.WithTimeout(ctx, heartbeat)
		messages, err = observer.Next(waiting)
		stop()
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, hypervisor.ErrBehind):
			return status.Error(codes.ResourceExhausted, err.Error())
		case err != nil:
			return r.whyUnwatchable()
		case len(messages) == 0:
			messages = []*pb.WatchRoutesResponse{{}}
		}
	}
}

func (r *Router) whyUnwatchable() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.departure != nil && r.departure.gone {
		return MovedError{r.name, r.departure.to}
	}
	return status.Errorf(codes.Unavailable, "%s has no control plane on %s", r.name, r.host.Name)
}
