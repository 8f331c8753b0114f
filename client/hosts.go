package client

import (
	"context"
	"slices"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Facts returns what placement needs to know of the named hosts, or else of all,
// in the order of the configuration. If some do not answer, it returns the
// others' and a *PartialError.
func (c *Client) Facts(ctx context.Context, hosts ...string) ([]*vroomv1.Facts, error) {
	for _, host := range hosts {
		if _, err := c.agent(host); err != nil {
			return nil, err
		}
	}
	return gather(ctx, c, nil, func(ctx context.Context, a *agent) ([]*vroomv1.Facts, error) {
		if len(hosts) > 0 && !slices.Contains(hosts, a.Name) {
			return nil, nil
		}
		facts, err := a.facts(ctx)
		return []*vroomv1.Facts{facts}, err
	})
}

// HostFacts returns those of one host.
func (c *Client) HostFacts(ctx context.Context, host string) (*vroomv1.Facts, error) {
	return query(ctx, c, host, func(ctx context.Context, a *agent) (*vroomv1.Facts, error) { return a.facts(ctx) })
}

func (a *agent) facts(ctx context.Context) (*vroomv1.Facts, error) {
	response, err := a.GetFacts(ctx, &vroomv1.GetFactsRequest{})
	if err != nil {
		return nil, err
	}
	return response.GetFacts(), a.checkName(response.GetFacts().GetHost().GetName())
}

// Cordon keeps new and arriving routers off a host, until the same holder lifts
// the cordon. The holder may be empty, for "operator".
func (c *Client) Cordon(ctx context.Context, host, holder, reason string) (*vroomv1.CordonHostResponse, error) {
	return query(ctx, c, host, func(ctx context.Context, a *agent) (*vroomv1.CordonHostResponse, error) {
		return a.CordonHost(ctx, &vroomv1.CordonHostRequest{Holder: holder, Reason: reason})
	})
}

// Uncordon lifts one holder's cordon, if there is one.
func (c *Client) Uncordon(ctx context.Context, host, holder string) (*vroomv1.UncordonHostResponse, error) {
	return query(ctx, c, host, func(ctx context.Context, a *agent) (*vroomv1.UncordonHostResponse, error) {
		return a.UncordonHost(ctx, &vroomv1.UncordonHostRequest{Holder: holder})
	})
}

// query makes a short call to one host.
func query[T any](ctx context.Context, c *Client, host string, ask func(context.Context, *agent) (*T, error)) (*T, error) {
	a, err := c.agent(host)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	answer, err := ask(ctx, a)
	if err != nil {
		return nil, a.explain(err)
	}
	return answer, nil
}
