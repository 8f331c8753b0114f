package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/imageimport"
	"github.com/vroom-net/vroom/internal/setup"
)

type namedImage struct {
	Name   string `json:"name"`
	Digest string `json:"digest"`
}

type importedImage struct {
	namedImage
	Daemons []string `json:"daemons"`
	Notes   []string `json:"notes"`
}

func newImageImportCommand(a *app) *cobra.Command {
	var name string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Make a router image of the FRR or BIRD image that you already run",
		Long: `Make a router image of the FRR or BIRD image that you already run.

FILE is the output of "docker save", an OCI archive or layout, a root folder or a
tar archive of one, or a reference to an image in a registry. Credentials come
from Docker's or Podman's configuration.

The image is kept in the cache. Give its name or its digest as a router's "image",
and "vroom apply" sends it to the host.`,
		Example: `  vroom image import registry.example.net/frr:10.3
  vroom image import frr.tar --name frr:10.3
  vroom image import ./rootfs -o json`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if name != "" && !setup.IsImported(name) {
				return usagef("--name takes a name with a tag, such as frr:10.3, not %q", name)
			}
			var result imageimport.Result
			err := setup.Cache{Dir: setup.DefaultDir()}.Keep(func(workDir string, w io.Writer) (_, _ string, err error) {
				result, err = imageimport.Import(cmd.Context(), args[0], name, workDir, w)
				name = cmp.Or(name, result.Name)
				return name, result.Digest, err
			})
			if err != nil {
				return err
			}
			for _, note := range result.Notes {
				fmt.Fprintln(a.stderr, "note:", note)
			}
			fmt.Fprintf(a.stderr, "imported %s; in a router, write \"image: %s\"\n", strings.Join(result.Daemons, " and "), name)
			return a.report(importedImage{namedImage{name, result.Digest}, result.Daemons, list(result.Notes)},
				func(w io.Writer) { fmt.Fprintln(w, result.Digest) })
		},
	}
	cmd.Flags().StringVar(&name, "name", "", "the `name:tag` to give it, which also picks one of several in an archive (default: its own)")
	return a.reporting(cmd)
}

func newImageListCommand(a *app) *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "list",
		Short:   "List the images that have been imported on this machine",
		Example: "  vroom image list",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			cache, images := setup.Cache{Dir: setup.DefaultDir()}, []namedImage{}
			names, err := cache.ImportedNames()
			if err != nil {
				return err
			}
			for _, name := range names {
				if found, err := cache.Image(cmd.Context(), name); err == nil { // or its archive has been deleted
					images = append(images, namedImage{name, found.Digest})
				}
			}
			return a.report(images, func(w io.Writer) {
				row(w, "NAME", "DIGEST")
				for _, image := range images {
					row(w, image.Name, image.Digest)
				}
			})
		},
	})
}
