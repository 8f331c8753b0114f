package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
)

func init() { register(newImageCommand) }

type pushedImage struct {
	Digest string   `json:"digest"`
	Hosts  []string `json:"hosts"`
}

func newImageCommand(a *app) *cobra.Command {
	var hosts []string
	push := &cobra.Command{
		Use:   "push ARCHIVE",
		Short: "Send an image of your own to the hosts, and print its digest",
		Long: `Send an image of your own to the hosts, and print its digest.

ARCHIVE is a root file system as a zstd-compressed tar archive. Beside FRR or
BIRD it needs /usr/bin/tini, /bin/sh, ip, script and stty.`,
		Example: "  tar -C rootfs --zstd -cf frr.tar.zst .\n  vroom image push frr.tar.zst",
		Args:    exactly("ARCHIVE"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			digest, err := image.DigestFile(args[0])
			if err != nil {
				return err
			}
			if len(hosts) == 0 {
				hosts = c.HostNames()
			}
			for _, host := range hosts {
				if err := c.PushImage(ctx, host, digest, setup.Image{Path: args[0]}.Open); err != nil {
					return err
				}
			}
			return a.report(pushedImage{digest, hosts}, func(w io.Writer) { fmt.Fprintln(w, digest) })
		}),
	}
	push.Flags().StringSliceVar(&hosts, "host", nil, "send it to these `hosts` only")
	return group("image", "Manage router images", a.reporting(push))
}
