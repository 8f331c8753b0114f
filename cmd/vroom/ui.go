package main

import (
	"context"
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/ui"
	"github.com/vroom-net/vroom/watch"
)

func init() { register(newUICommand) }

func newUICommand(a *app) *cobra.Command {
	var (
		options ui.Options
		policy  policyFlags
		address string
	)
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Serve a live, read-only web page of the fleet",
		Long: `Serve a live, read-only web page of the fleet, and print its URL.

It shows hosts, routers and links with their rates, migrations as they happen,
disruption reports and plans. Whoever reaches the page can read all of that.`,
		Example: `  vroom ui
  vroom ui --listen 8080 --inventory inventory.yaml --quiet-period 10s`,
		Args: exactly(),
		PreRunE: func(*cobra.Command, []string) (err error) {
			if address, err = onLoopback(address); err != nil {
				return usagef("--listen takes a port, or an address and a port such as 192.0.2.1:7380")
			}
			if options.QuietPeriod <= 0 || options.QuietPeriod >= watch.DefaultFlapAfter {
				return usagef("--quiet-period must be longer than zero, and shorter than %s", watch.DefaultFlapAfter)
			}
			return nil
		},
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) (err error) {
			options.Client = c
			if options.Inventory, options.Planning, err = policy.load(a); err != nil {
				return err
			}
			listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
			if err != nil {
				return fmt.Errorf("%w; choose another address with --listen", err)
			}
			if at, _ := listener.Addr().(*net.TCPAddr); !at.IP.IsLoopback() {
				fmt.Fprintf(a.stderr, "warning: the page asks for no password, so whoever reaches %s can read it\n", at)
			}
			fmt.Fprintf(a.stdout, "http://%s/\n", listener.Addr())
			return ui.Serve(ctx, listener, options)
		}),
	}
	flags := cmd.Flags()
	flags.StringVar(&address, "listen", "7380", "serve at this `[address:]port`; on loopback unless an address is given")
	flags.StringSliceVar(&options.Names, "name", nil, "a DNS `name` by which browsers may ask for the page, besides localhost")
	flags.DurationVar(&options.QuietPeriod, "quiet-period", watch.DefaultQuietPeriod, "how long routes must be still before a disruption is reported")
	policy.register(cmd)
	policy.registerSpare()
	return cmd
}
