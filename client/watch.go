package client

import (
	"cmp"
	"context"
	"time"

	"google.golang.org/grpc/codes"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// WatchRoutes gives visit a router's routes and then their changes, from host to
// host, until ctx ends or something fails. Each host starts with a message that
// says whether any change was missed. If the router moves to a host that even
// Discover does not find, the last message has that host in MovedTo.
func (c *Client) WatchRoutes(ctx context.Context, router string, visit func(*vroomv1.WatchRoutesResponse) error) error {
	request := &vroomv1.WatchRoutesRequest{Router: router}
	a, err := c.owner(ctx, router)
	for err == nil {
		var movedTo string
		if movedTo, err = a.watchRoutes(ctx, request, visit); err != nil {
			break
		}
		if a, err = c.agent(movedTo); err != nil && c.Discover(ctx) == nil {
			a, err = c.agent(movedTo)
		}
		if err != nil {
			err = cmp.Or(visit(&vroomv1.WatchRoutesResponse{MovedTo: movedTo}), err)
		}
	}
	return err
}

// watchRoutes makes the request fit for the next host.
func (a *agent) watchRoutes(ctx context.Context, request *vroomv1.WatchRoutesRequest, visit func(*vroomv1.WatchRoutesResponse) error) (movedTo string, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// TCP would take minutes to notice a host that has lost power.
	silence := time.AfterFunc(queryTimeout, cancel)
	defer silence.Stop()
	stream, err := vroomv1.NewWatchServiceClient(a.conn).WatchRoutes(ctx, request)
	if err != nil {
		return "", a.explain(err)
	}
	// Only a stream that has told all up to the move can be continued.
	var generation *uint64
	for {
		response, err := stream.Recv()
		switch {
		case !silence.Stop():
			return "", errorf(codes.Unavailable, "%s has been silent for %s", a.Name, queryTimeout)
		case err != nil:
			return "", a.explain(err)
		case response.GetMovedTo() != "":
			request.MovedGeneration = generation
			return response.GetMovedTo(), nil
		case response.GetStart() != nil:
			generation = new(response.GetStart().GetGeneration())
		}
		if err := visit(response); err != nil {
			return "", err
		}
		silence.Reset(queryTimeout)
	}
}
