package main

import (
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/schema"
	"github.com/vroom-net/vroom/internal/suggest"
)

func init() { register(newSchemaCommand) }

type schemaView struct {
	Name  string `json:"name"`
	Title string `json:"title"`
}

func newSchemaCommand(a *app) *cobra.Command {
	names := each(schema.Formats(), func(f schema.Format) string { return f.Name })
	return a.reporting(&cobra.Command{
		Use:   "schema [" + strings.Join(names, "|") + "]",
		Short: "Print the JSON schema of a YAML file, or list them",
		Long: `Print the JSON schema of one of vroom's YAML files, or list them.

With it, an editor completes keys and marks mistakes. A file that fits may still
be refused, as for a link to a port that no router has.`,
		Example: "  vroom schema\n  vroom schema routers >routers.schema.json",
		Args: func(cmd *cobra.Command, args []string) error {
			return exactly()(cmd, args[min(1, len(args)):])
		},
		RunE: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				views := each(schema.Formats(), func(f schema.Format) schemaView { return schemaView{f.Name, f.Title} })
				return a.report(views, func(w io.Writer) {
					row(w, "NAME", "FILE")
					for _, v := range views {
						row(w, v.Name, v.Title)
					}
				})
			}
			format, ok := schema.Find(args[0])
			if !ok {
				return usagef("there is no schema %q%s", args[0], suggest.OrList(args[0], names))
			}
			text, err := format.JSON()
			if err != nil {
				return err
			}
			_, err = a.stdout.Write(text)
			return err
		},
	})
}
