package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/manifest"
)

func init() { register(newApplyCommand) }

type appliedRouter struct {
	Name      string `json:"name"`
	Host      string `json:"host"`
	Dataplane string `json:"dataplane"`
	Result    string `json:"result"`
}

func newApplyCommand(a *app) *cobra.Command {
	var (
		path     string
		dryRun   bool
		declared *manifest.Manifest
	)
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Create the routers and links that a file declares",
		Long: `Create the routers and links that a file declares, all of them or none.

A router that exists stays on its host and its data plane, and must match the
file otherwise. A file looks like this:

  routers:
    - name: r1
      host: h1
      daemon: frr
      files:
        /etc/frr/daemons: r1/daemons
        /etc/frr/frr.conf: r1/frr.conf
      ports:
        - {name: eth1, addresses: [192.0.2.1/24]}
  links:
    - attachment: {port: r1:eth1, interface: br0}`,
		Example: `  vroom apply -f routers.yaml
  vroom apply -f routers.yaml --dry-run`,
		Args: exactly(),
		PreRunE: func(*cobra.Command, []string) (err error) {
			if path == "" {
				return usagef("vroom apply needs -f FILE")
			}
			declared, err = manifest.Load(path)
			return err
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			outcomes, err := declared.Apply(ctx, c, a.cache(), dryRun)
			if err != nil {
				return err
			}
			routers := each(outcomes, func(o manifest.Outcome) appliedRouter { return viewOutcome(o, dryRun) })
			return a.report(routers, func(w io.Writer) {
				for _, r := range routers {
					fmt.Fprintf(w, "router %s %s on %s (%s)\n", r.Name, r.Result, r.Host, r.Dataplane)
				}
			})
		}),
	}
	cmd.Flags().StringVarP(&path, "file", "f", "", "the YAML `file`")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "have the hosts check it, and change nothing")
	return a.reporting(cmd)
}

func viewOutcome(o manifest.Outcome, dryRun bool) appliedRouter {
	result := "unchanged"
	switch {
	case o.Created && dryRun:
		result = "feasible"
	case o.Created:
		result = "created"
	}
	return appliedRouter{o.Router, o.Host, o.Dataplane, result}
}
