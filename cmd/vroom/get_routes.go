package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type routeView struct {
	Prefix string     `json:"prefix"`
	Table  uint32     `json:"table"`
	Metric uint32     `json:"metric"`
	Type   string     `json:"type"`
	Paths  []pathView `json:"paths"`
	order  netip.Prefix
}

type pathView struct {
	Port    string `json:"port"`
	Gateway string `json:"gateway,omitempty"`
	Weight  uint32 `json:"weight"`
}

func (p pathView) String() string {
	text := "dev " + p.Port
	if p.Gateway != "" {
		text = "via " + p.Gateway + " " + text
	}
	if p.Weight > 1 {
		text += fmt.Sprint(" weight ", p.Weight)
	}
	return text
}

func newGetRoutes(a *app) *cobra.Command {
	var host string
	cmd := &cobra.Command{
		Use:     "routes ROUTER",
		Aliases: []string{"route"},
		Short:   "List a router's routes, as its data plane holds them",
		Example: `  vroom get routes r1
  vroom get routes r1 --host h2`,
		Args: exactly("ROUTER"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			entries, err := c.Routes(ctx, args[0], host)
			if err != nil {
				return err
			}
			routes := each(entries, viewRoute)
			slices.SortFunc(routes, func(a, b routeView) int {
				return cmp.Or(cmp.Compare(a.Table, b.Table), a.order.Compare(b.order), cmp.Compare(a.Metric, b.Metric))
			})
			return a.report(routes, func(w io.Writer) {
				row(w, "PREFIX", "TABLE", "METRIC", "TYPE", "PATHS")
				for _, r := range routes {
					row(w, r.Prefix, r.Table, r.Metric, r.Type, strings.Join(each(r.Paths, pathView.String), ", "))
				}
			})
		}),
	}
	cmd.Flags().StringVar(&host, "host", "", "read this `host`'s data plane; during a migration there are two")
	return cmd
}

func viewRoute(e *vroomv1.FibEntry) routeView {
	// What does not parse is still shown, and sorts first.
	order, _ := netip.ParsePrefix(e.GetPrefix())
	paths := each(e.GetPaths(), func(p *vroomv1.FibPath) pathView { return pathView{p.GetPort(), p.GetGateway(), p.GetWeight()} })
	return routeView{e.GetPrefix(), e.GetTable(), e.GetMetric(), e.GetType(), paths, order}
}
