package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/etcd"
)

// endpoints is the value of --etcd.
type endpoints []string

func (e *endpoints) String() string { return strings.Join(*e, ",") }
func (e *endpoints) Type() string   { return "URLs" }

func (e *endpoints) Set(value string) error {
	for endpoint := range strings.SplitSeq(value, ",") {
		*e = append(*e, strings.TrimSpace(endpoint))
	}
	return etcd.Config{Endpoints: *e}.Check()
}

func newDeleteHost(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "host HOST",
		Short: "Take a host that is gone for good out of etcd",
		Long: `Take a host that is gone for good out of etcd. Drain it and stop its agent first.

Until then it counts as a host that does not answer, and may be running routers.`,
		Example: "  vroom delete host h7",
		Args:    exactly("HOST"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if err := c.DeleteHost(ctx, args[0]); err != nil {
				return err
			}
			_, err := fmt.Fprintf(a.stdout, "host %s deleted\n", args[0])
			return err
		}),
	}
}
