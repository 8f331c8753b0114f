package main

import (
	"io"
	"slices"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/suggest"
)

func init() { register(newSetupCommand) }

// cache holds the built-in images and CRIU.
func (a *app) cache() setup.Cache { return setup.Cache{Dir: setup.DefaultDir(), Progress: a.stderr} }

type builtItem struct {
	Name   string `json:"name"`
	Path   string `json:"path"`
	Digest string `json:"digest,omitempty"`
}

func newSetupCommand(a *app) *cobra.Command {
	all := append([]string{"criu"}, setup.ImageNames()...)
	return a.reporting(&cobra.Command{
		Use:   "setup [criu|frr|bird2|bird3]...",
		Short: "Build CRIU and the router images",
		Long: `Build CRIU and the router images from Debian 13 packages, unless they are built.

They are kept in $VROOM_CACHE, or else /var/cache/vroom. The packages come from
$VROOM_MIRROR, or else the Debian mirror in this machine's apt sources.`,
		Example: `  vroom setup
  vroom setup criu frr`,
		Args: func(_ *cobra.Command, args []string) error {
			for _, name := range args {
				if _, err := setup.ImageName(name); err != nil && name != "criu" {
					return usagef("cannot build %q%s", name, suggest.OrList(name, all))
				}
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, names []string) error {
			if len(names) == 0 {
				names = slices.Clone(all)
			}
			items := make([]builtItem, len(names))
			builds, ctx := errgroup.WithContext(cmd.Context())
			builds.SetLimit(2)
			for i, name := range names {
				builds.Go(func() error {
					if name == "criu" {
						root, err := a.cache().CRIU(ctx)
						items[i] = builtItem{Name: name, Path: root}
						return err
					}
					image, err := a.cache().Image(ctx, name)
					items[i] = builtItem{name, image.Path, image.Digest}
					return err
				})
			}
			if err := builds.Wait(); err != nil {
				return err
			}
			return a.report(items, func(w io.Writer) {
				row(w, "NAME", "PATH", "DIGEST")
				for _, item := range items {
					row(w, item.Name, item.Path, item.Digest)
				}
			})
		},
	})
}
