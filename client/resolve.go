package client

import (
	"context"
	"errors"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Resolution is how a migration stands on its two hosts.
type Resolution struct {
	Router, From, To string
	// Outcome is in doubt while a host waits for one that does not answer.
	Outcome vroomv1.Outcome
	// Standings are the accounts of the hosts that know of it, the source's first.
	Standings []*vroomv1.Standing
	// Silent are those of the two that did not answer.
	Silent []string
}

// Resolve asks both hosts of a migration how it stands, and passes the source's
// word on to a target that lacks it.
//
// If lost names one of the two, the other keeps the router. The caller vouches
// that the lost one is powered off: otherwise the router may run twice, until
// the two hosts hear from each other again.
func (c *Client) Resolve(ctx context.Context, id, lost string) (Resolution, error) {
	r, err := c.standings(ctx, id)
	if err != nil {
		return r, err
	}
	request, told := &vroomv1.ResolveMigrationRequest{Id: id}, r.To
	switch source, target := r.of(r.From), r.of(r.To); {
	case lost != "":
		if told, err = r.survivor(id, lost); err != nil {
			return r, err
		}
		request.News = &vroomv1.ResolveMigrationRequest_Lost{Lost: lost}
	case target.GetOutcome() == vroomv1.Outcome_OUTCOME_IN_DOUBT && decided(source):
		request.News = &vroomv1.ResolveMigrationRequest_Outcome{Outcome: source.GetOutcome()}
	default:
		return r, nil
	}
	a, err := c.agent(told)
	if err != nil {
		return r, err
	}
	// A target that has removed its copy, or has finished, knows of it no more.
	if _, err := a.ResolveMigration(ctx, request); err != nil && status.Code(err) != codes.NotFound {
		return r, a.explain(err)
	}
	after, err := c.standings(ctx, id)
	if err != nil && told == r.To && lost != "" {
		r.Outcome, r.Standings = vroomv1.Outcome_OUTCOME_COMMITTED, nil
		return r, nil
	}
	return after, err
}

func decided(s *vroomv1.Standing) bool {
	return s.GetOutcome() == vroomv1.Outcome_OUTCOME_COMMITTED || s.GetOutcome() == vroomv1.Outcome_OUTCOME_ROLLED_BACK
}

func (r Resolution) of(host string) *vroomv1.Standing {
	if i := slices.IndexFunc(r.Standings, func(s *vroomv1.Standing) bool { return s.GetHost() == host }); i >= 0 {
		return r.Standings[i]
	}
	return nil
}

func (r Resolution) survivor(id, lost string) (string, error) {
	switch {
	case lost != r.From && lost != r.To:
		return "", errorf(codes.InvalidArgument, "migration %s is from %s to %s, and has nothing to do with %s", id, r.From, r.To, lost)
	case r.of(lost) != nil:
		return "", errorf(codes.FailedPrecondition, "%s is not lost: its agent answers", lost)
	case lost == r.From:
		return r.To, nil
	}
	return r.From, nil
}

func (c *Client) standings(ctx context.Context, id string) (Resolution, error) {
	standings, err := gather(ctx, c, nil, func(ctx context.Context, a *agent) ([]*vroomv1.Standing, error) {
		response, err := a.ResolveMigration(ctx, &vroomv1.ResolveMigrationRequest{Id: id})
		if status.Code(err) == codes.NotFound {
			return nil, nil
		}
		return []*vroomv1.Standing{response.GetStanding()}, err
	})
	if len(standings) == 0 {
		return Resolution{}, noMigration(id, err)
	}
	if standings[0].GetHost() != standings[0].GetFrom() {
		slices.Reverse(standings)
	}
	first := standings[0]
	r := Resolution{Router: first.GetRouter(), From: first.GetFrom(), To: first.GetTo(), Outcome: first.GetOutcome(), Standings: standings}
	for _, host := range []string{r.From, r.To} {
		partial, some := errors.AsType[*PartialError](err)
		if some && slices.Contains(partial.Hosts, host) || !slices.Contains(c.HostNames(), host) {
			r.Silent = append(r.Silent, host)
		}
	}
	if slices.Contains(r.Silent, first.GetAwaited()) {
		r.Outcome = vroomv1.Outcome_OUTCOME_IN_DOUBT
	}
	return r, nil
}
