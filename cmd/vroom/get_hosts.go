package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type hostView struct {
	Name        string       `json:"name"`
	State       string       `json:"state"`
	Routers     uint32       `json:"routers"`
	Underlay    string       `json:"underlay"`
	UnderlayMTU uint32       `json:"underlay_mtu"`
	Dataplanes  []string     `json:"dataplanes"`
	Version     string       `json:"version"`
	Cordons     []cordonView `json:"cordons"`
}

func newGetHosts(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "hosts",
		Aliases: []string{"host"},
		Short:   "List the hosts, and whether they answer",
		Example: "  vroom get hosts",
		Args:    exactly(),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			answers, err := c.Hosts(ctx)
			if err := a.tolerate(c, err); err != nil {
				return err
			}
			hosts := each(c.HostNames(), func(name string) hostView { return viewHost(name, answers) })
			return a.report(hosts, func(w io.Writer) {
				row(w, "NAME", "STATE", "ROUTERS", "UNDERLAY", "MTU", "DATAPLANES", "VERSION")
				for _, h := range hosts {
					if h.State != "up" {
						row(w, h.Name, h.State, "", "", "", "", "")
						continue
					}
					if len(h.Cordons) > 0 {
						h.State += ",cordoned"
					}
					row(w, h.Name, h.State, h.Routers, h.Underlay, h.UnderlayMTU, strings.Join(h.Dataplanes, ","), h.Version)
				}
				for _, h := range hosts {
					for _, cordon := range h.Cordons {
						fmt.Fprintf(w, "note: %s is %s\n", h.Name, cordon)
					}
				}
			})
		}),
	}
}

func viewHost(name string, answers []*vroomv1.Host) hostView {
	i := slices.IndexFunc(answers, func(h *vroomv1.Host) bool { return h.GetName() == name })
	if i < 0 {
		return hostView{Name: name, State: "unreachable", Dataplanes: []string{}, Cordons: []cordonView{}}
	}
	h := answers[i]
	return hostView{
		name, "up", h.GetRouters(), h.GetUnderlayAddress(), h.GetUnderlayMtu(), list(h.GetDataplanes()), h.GetVersion(),
		each(h.GetCordons(), viewCordon),
	}
}
