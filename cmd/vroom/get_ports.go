package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func newGetPorts(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "ports ROUTER",
		Aliases: []string{"port"},
		Short:   "List a router's ports and ACL rules, with their counters",
		Example: "  vroom get ports r1",
		Args:    exactly("ROUTER"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			router, err := c.Router(ctx, args[0])
			if err != nil {
				return err
			}
			ports := viewRouter(router).Ports
			return a.report(ports, func(w io.Writer) {
				row(w, "PORT", "VRF", "RX PACKETS", "RX BYTES", "TX PACKETS", "TX BYTES", "PUNTED", "DROPPED")
				for _, p := range ports {
					row(w, p.Name, p.VRF, p.RxPackets, p.RxBytes, p.TxPackets, p.TxBytes, p.Punted, p.Dropped)
				}
				if slices.ContainsFunc(ports, func(p portView) bool { return len(p.ACL) > 0 }) {
					fmt.Fprintln(w)
					row(w, "PORT", "ACL RULE", "PACKETS", "BYTES")
				}
				for _, p := range ports {
					for _, rule := range p.ACL {
						row(w, p.Name, rule.Rule, rule.Packets, rule.Bytes)
					}
				}
			})
		}),
	}
}
