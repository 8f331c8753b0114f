package main

import (
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/version"
)

func init() { register(newVersionCommand) }

type versionView struct {
	Version string `json:"version"`
	Go      string `json:"go"`
}

func newVersionCommand(a *app) *cobra.Command {
	return a.reporting(&cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  vroom version\n  vroom get hosts    # the agents' versions",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			v := versionView{version.String(), runtime.Version()}
			return a.report(v, func(w io.Writer) { fmt.Fprintf(w, "vroom %s, built with %s\n", v.Version, v.Go) })
		},
	})
}
