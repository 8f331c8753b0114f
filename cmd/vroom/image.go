package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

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

ARCHIVE is a root file system as a zstd-compressed tar archive, which is sent as
it is, or the name of an imported image. "vroom image import" takes more kinds
of image, and checks that a router can start from them.`,
		Example: "  tar -C rootfs --zstd -cf frr.tar.zst .\n  vroom image push frr.tar.zst\n  vroom image push frr:10.3",
		Args:    exactly("ARCHIVE"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			found, err := findImage(ctx, args[0])
			if err != nil {
				return err
			}
			if len(hosts) == 0 {
				hosts = c.HostNames()
			}
			for _, host := range hosts {
				if err := c.PushImage(ctx, host, found.Digest, found.Open); err != nil {
					return err
				}
			}
			return a.report(pushedImage{found.Digest, hosts}, func(w io.Writer) { fmt.Fprintln(w, found.Digest) })
		}),
	}
	push.Flags().StringSliceVar(&hosts, "host", nil, "send it to these `hosts` only")
	return group("image", "Manage router images", newImageImportCommand(a), newImageListCommand(a), a.reporting(push))
}

func findImage(ctx context.Context, name string) (setup.Image, error) {
	digest, err := image.DigestFile(name)
	if errors.Is(err, fs.ErrNotExist) && setup.IsImported(name) {
		return setup.Cache{Dir: setup.DefaultDir()}.Image(ctx, name)
	}
	return setup.Image{Digest: digest, Path: name}, err
}
