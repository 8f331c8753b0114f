package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

// withClient makes a RunE of a function that talks to the hosts.
func (a *app) withClient(f func(ctx context.Context, c *client.Client, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		c, err := a.connect(cmd.Context())
		if err != nil {
			return err
		}
		defer c.Close()
		return f(cmd.Context(), c, args)
	}
}

func (a *app) connect(ctx context.Context) (*client.Client, error) {
	config, err := a.choice.Hosts(ctx)
	if err != nil {
		return nil, err
	}
	c, err := client.New(config)
	if err != nil {
		return nil, err
	}
	if err := c.Discover(ctx); err != nil && len(config.Hosts) == 0 {
		return nil, errors.Join(fmt.Errorf("%w; to do without it, list the hosts in the configuration", err), c.Close())
	} else if err != nil {
		fmt.Fprintf(a.stderr, "warning: %v; going on with the hosts that the configuration lists\n", err)
	}
	return c, nil
}

// tolerate turns the silence of some hosts, but not of all, into warnings.
func (a *app) tolerate(c *client.Client, err error) error {
	partial, ok := errors.AsType[*client.PartialError](err)
	if !ok || len(partial.Hosts) == len(c.HostNames()) {
		return err
	}
	for _, reason := range partial.Unwrap() {
		fmt.Fprintln(a.stderr, "warning:", reason)
	}
	return nil
}
