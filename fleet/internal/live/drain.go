package live

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	"github.com/vroom-net/vroom/internal/cordon"
	"github.com/vroom-net/vroom/internal/suggest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Drained says whether a host can be switched off.
type Drained struct {
	Host string
	// Needed lists what the host must stay on for, each as a phrase.
	Needed []string
}

// Drain cordons hosts and moves their routers away. If one cannot move, it
// changes nothing, not even a cordon. In a dry run, Drained is a forecast.
func (f *Fleet) Drain(ctx context.Context, hosts []string, reason string, o model.Options) (*Report, []Drained, error) {
	purpose := "drain " + strings.Join(hosts, ", ")
	s, unlock, err := f.begin(ctx, purpose)
	if err != nil {
		return nil, nil, err
	}
	defer unlock()
	if err := f.checkAnswered(s, hosts...); err != nil {
		return nil, nil, fmt.Errorf("cannot %s: %w", purpose, err)
	}
	plan, err := f.Prepare(ctx, s, o, func(state *model.State, o model.Options) (*model.Plan, error) { return place.Drain(state, hosts, o) })
	if err != nil {
		return nil, nil, err
	}
	for _, host := range hosts {
		if !f.settings.DryRun {
			if _, err := f.client.Cordon(ctx, host, cordon.Operator, reason); err != nil {
				return nil, nil, err
			}
		}
	}
	report, err := f.Execute(ctx, s, plan, o)
	if err != nil {
		return report, nil, err
	}
	drained, err := f.remains(ctx, s, hosts)
	return report, drained, err
}

func (f *Fleet) checkAnswered(s *Snapshot, hosts ...string) error {
	for _, host := range hosts {
		if err := s.Silent[host]; err != nil {
			return err
		}
		if s.Facts[host] == nil {
			return fmt.Errorf("there is no host %s%s", host, suggest.OrList(host, f.client.HostNames()))
		}
	}
	return nil
}

// remains asks the hosts themselves, and does not take the plan's word.
func (f *Fleet) remains(ctx context.Context, s *Snapshot, hosts []string) (all []Drained, failure error) {
	for _, host := range hosts {
		facts, err := f.client.HostFacts(ctx, host)
		if err != nil {
			return nil, fmt.Errorf("the moves are done, but it is not known what is left: %w", err)
		}
		d := Drained{Host: host}
		for _, burden := range facts.GetBurdens() {
			isRouter := burden.GetKind() == "router"
			if isRouter && f.settings.DryRun && s.routers[burden.GetName()].GetHost() == host {
				continue
			}
			if d.Needed = append(d.Needed, burden.GetDescription()); isRouter {
				failure = fmt.Errorf("%s is not empty: it has %s", host, burden.GetDescription())
			}
		}
		d.Needed = append(d.Needed, unreportedNeeds(s.State, host)...)
		if len(facts.GetHost().GetCordons()) == 0 && !f.settings.DryRun {
			d.Needed, failure = append(d.Needed, "whatever arrives, since its cordon has been lifted"), changed("%s has been uncordoned", host)
		}
		all = append(all, d)
	}
	return all, failure
}

// unreportedNeeds are those that the host's own agent does not know of.
func unreportedNeeds(s *model.State, host string) []string {
	needs := slices.Clone(s.Host(host).Ends)
	for _, r := range s.Routers {
		for _, cable := range r.Cables {
			if cable.Host == host && cable.Interface == "" {
				needs = append(needs, fmt.Sprintf("the port %s:%s, which the inventory ties to it", r.Name, cable.Port))
			}
		}
	}
	if s.Host(host).Transit {
		needs = append(needs, "the underlay's traffic that passes through it")
	}
	return needs
}

// Restore lifts the operator's cordon on a host, and brings back the routers
// whose home it is. If one cannot come, none does, and the cordon stays.
func (f *Fleet) Restore(ctx context.Context, host string, o model.Options) (*Report, error) {
	s, unlock, err := f.begin(ctx, "restore "+host)
	if err != nil {
		return nil, err
	}
	defer unlock()
	if err := f.checkAnswered(s, host); err != nil {
		return nil, fmt.Errorf("cannot restore %s: %w", host, err)
	}
	cordons := s.Facts[host].GetHost().GetCordons()
	if i := slices.IndexFunc(cordons, func(c *pb.Cordon) bool { return c.GetHolder() != cordon.Operator }); i >= 0 {
		holder := cordons[i].GetHolder()
		return nil, fmt.Errorf("cannot restore %s: %s has cordoned it; %s", host, holder, cordon.Advice(host, holder))
	}
	planner := func(state *model.State, o model.Options) (*model.Plan, error) { return place.Restore(state, host, o) }
	// While the host is cordoned, its agent refuses every dry run.
	plan, err := f.Prepare(ctx, s, o, planner)
	if err == nil && len(cordons) > 0 && !f.settings.DryRun {
		plan, err = f.reopen(ctx, s, host, o, planner)
	}
	if err != nil {
		return nil, err
	}
	return f.Execute(ctx, s, plan, o)
}

// reopen lifts a host's one cordon for the dry runs, and sets it again if they fail.
func (f *Fleet) reopen(ctx context.Context, s *Snapshot, host string, o model.Options, planner Planner) (*model.Plan, error) {
	if _, err := f.client.Uncordon(ctx, host, cordon.Operator); err != nil {
		return nil, err
	}
	described := s.Facts[host].GetHost()
	reason := described.GetCordons()[0].GetReason()
	described.Cordons, s.State.Host(host).Status = nil, model.Up
	plan, err := f.Prepare(ctx, s, o, planner)
	if err != nil {
		_, errCordon := f.client.Cordon(context.WithoutCancel(ctx), host, cordon.Operator, reason)
		return nil, errors.Join(err, errCordon)
	}
	return plan, nil
}
