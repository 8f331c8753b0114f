package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/suggest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const stateMigrating = "migrating"

// Routers lists each router once, by name, on the host that owns it. If some
// hosts do not answer, it returns the others' and a *PartialError.
func (c *Client) Routers(ctx context.Context) ([]*vroomv1.Router, error) {
	return c.routers(ctx, nil)
}

// Router finds a router, without waiting for hosts that do not have it.
func (c *Client) Router(ctx context.Context, name string) (*vroomv1.Router, error) {
	routers, err := c.routers(ctx, func(r *vroomv1.Router) bool {
		return r.GetSpec().GetName() == name && r.GetState() != stateMigrating
	})
	var names []string
	for _, router := range routers {
		if router.GetSpec().GetName() == name {
			return router, nil
		}
		names = append(names, router.GetSpec().GetName())
	}
	if err != nil {
		return nil, notAmongAnswers("router "+name, err)
	}
	return nil, errorf(codes.NotFound, "there is no router %s%s", name, suggest.OrList(name, names))
}

func notAmongAnswers(what string, err error) error {
	if _, ok := errors.AsType[*PartialError](err); ok {
		return errorf(codes.Unavailable, "cannot find %s: %v", what, err)
	}
	return err
}

func (c *Client) routers(ctx context.Context, enough func(*vroomv1.Router) bool) ([]*vroomv1.Router, error) {
	listed, err := gather(ctx, c, enough, func(ctx context.Context, a *agent) ([]*vroomv1.Router, error) {
		response, err := a.ListRouters(ctx, &vroomv1.ListRoutersRequest{})
		if routers := response.GetRouters(); len(routers) > 0 {
			err = a.checkName(routers[0].GetHost())
		}
		return response.GetRouters(), err
	})
	slices.SortStableFunc(listed, func(a, b *vroomv1.Router) int {
		return cmp.Compare(a.GetSpec().GetName(), b.GetSpec().GetName())
	})
	var routers []*vroomv1.Router
	for _, router := range listed {
		last := len(routers) - 1
		if last < 0 || routers[last].GetSpec().GetName() != router.GetSpec().GetName() {
			routers = append(routers, router)
		} else if router.GetGeneration() > routers[last].GetGeneration() {
			routers[last] = router
		}
	}
	return routers, err
}

// owner returns the agent of the host that has the router.
func (c *Client) owner(ctx context.Context, name string) (*agent, error) {
	router, err := c.Router(ctx, name)
	if err != nil {
		return nil, err
	}
	return c.agent(router.GetHost())
}

// Apply creates the routers and cables that a host lacks, all or none.
func (c *Client) Apply(ctx context.Context, host string, request *vroomv1.ApplyRequest) (*vroomv1.ApplyResponse, error) {
	a, err := c.agent(host)
	if err != nil {
		return nil, err
	}
	response, err := a.Apply(ctx, request)
	return response, a.explain(err)
}

// DeleteRouter removes a router, and the cables to it on every host. A
// *PartialError means that it is gone, but that those hosts may keep cables.
func (c *Client) DeleteRouter(ctx context.Context, name string) error {
	request := &vroomv1.DeleteRouterRequest{Router: name}
	owner, missing := c.owner(ctx, name)
	// Cables can outlive their router, so look for them even if it is gone.
	if missing != nil && status.Code(missing) != codes.NotFound {
		return missing
	}
	// The owner goes first: if it refuses, the cables must stay.
	if owner != nil {
		if _, err := owner.DeleteRouter(ctx, request); err != nil {
			return owner.explain(err)
		}
	}
	agents := c.agents()
	errs := make([]error, len(agents))
	var wg sync.WaitGroup
	for i, a := range agents {
		if a != owner {
			wg.Go(func() { _, errs[i] = a.DeleteRouter(ctx, request) })
		}
	}
	wg.Wait()
	partial := &PartialError{}
	for i, err := range errs {
		if err == nil {
			missing = nil
		} else if status.Code(err) != codes.NotFound {
			partial.add(agents[i], err)
		}
	}
	return cmp.Or(missing, partial.orNil())
}

// DeleteCable gives a NIC back to its host, if it is a cable.
func (c *Client) DeleteCable(ctx context.Context, host, nic string) error {
	a, err := c.agent(host)
	if err != nil {
		return err
	}
	_, err = a.DeleteCable(ctx, &vroomv1.DeleteCableRequest{Interface: nic})
	return a.explain(err)
}

// Routes reads back a router's data plane on a host, or on its own host if
// host is empty. During a migration both hosts have one.
func (c *Client) Routes(ctx context.Context, router, host string) ([]*vroomv1.FibEntry, error) {
	a, err := c.agent(host)
	if host == "" {
		a, err = c.owner(ctx, router)
	}
	if err != nil {
		return nil, err
	}
	stream, err := a.ListRoutes(ctx, &vroomv1.ListRoutesRequest{Router: router})
	if err != nil {
		return nil, a.explain(err)
	}
	var routes []*vroomv1.FibEntry
	for {
		response, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return routes, nil
		}
		if err != nil {
			return nil, a.explain(err)
		}
		routes = append(routes, response.GetRoutes()...)
	}
}
