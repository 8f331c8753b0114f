package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// namers list the names of each kind, with a description after a tab. They drop
// errors, which a shell has no place for and the command itself will report.
var namers = map[string]func(context.Context, *app, *cobra.Command) []string{
	"ROUTER":  routerNames,
	"HOST":    hostNames,
	"ID":      migrationNames,
	"NODE":    nodeNames,
	"LAB":     labNames,
	"CONTEXT": contextNames,
}

func routerNames(ctx context.Context, a *app, _ *cobra.Command) []string {
	names := each(askEach(ctx, a, (*client.Client).Routers), func(r *vroomv1.Router) string {
		return r.GetSpec().GetName() + "\ton " + r.GetHost()
	})
	slices.Sort(names)
	// Both of its hosts list a router that is moving.
	return slices.CompactFunc(names, func(a, b string) bool { return strings.Fields(a)[0] == strings.Fields(b)[0] })
}

func migrationNames(ctx context.Context, a *app, cmd *cobra.Command) (names []string) {
	for _, m := range askEach(ctx, a, (*client.Client).Migrations) {
		open := m.GetResult() == vroomv1.Result_RESULT_RUNNING || m.GetResult() == vroomv1.Result_RESULT_UNFINISHED
		if open || !slices.Contains([]string{"abort", "resume"}, cmd.Name()) {
			names = append(names, fmt.Sprintf("%s\t%s from %s to %s", m.GetId(), m.GetRouter(), m.GetFrom(), m.GetTo()))
		}
	}
	return names
}

// askEach keeps the answers that come in time. One client for all the hosts
// would give none of them once its time is up.
func askEach[T any](ctx context.Context, a *app, ask func(*client.Client, context.Context) ([]T, error)) []T {
	config := a.choice.KnownHosts(ctx)
	answers := make([][]T, len(config.Hosts))
	var wg sync.WaitGroup
	for i, host := range config.Hosts {
		wg.Go(func() {
			if c, err := client.New(client.Config{Hosts: []client.Host{host}, TLS: config.TLS}); err == nil {
				defer c.Close()
				answers[i], _ = ask(c, ctx)
			}
		})
	}
	wg.Wait()
	return slices.Concat(answers...)
}

func hostNames(ctx context.Context, a *app, cmd *cobra.Command) []string {
	config := a.chosenLab().Config
	if cmd.Parent().Name() != "lab" {
		config = a.choice.KnownHosts(ctx)
	}
	return each(config.Hosts, func(h client.Host) string { return h.Name })
}

func nodeNames(ctx context.Context, a *app, cmd *cobra.Command) []string {
	return append(a.chosenLab().Nodes, hostNames(ctx, a, cmd)...)
}

func (a *app) chosenLab() lab.Summary {
	name, _ := lab.Find(a.choice.Lab())
	up, _ := lab.List()
	if i := slices.IndexFunc(up, func(l lab.Summary) bool { return l.Name == name }); i >= 0 {
		return up[i]
	}
	return lab.Summary{}
}

func labNames(context.Context, *app, *cobra.Command) []string {
	up, _ := lab.List()
	return each(up, func(l lab.Summary) string { return l.Name })
}

func contextNames(_ context.Context, a *app, _ *cobra.Command) []string {
	all, _, _ := a.choice.Contexts()
	return each(all, func(c client.Context) string { return c.Name })
}
