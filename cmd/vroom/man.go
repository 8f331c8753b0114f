package main

import (
	"os"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/vroom-net/vroom/internal/version"
)

func init() { register(newManCommand) }

func newManCommand(*app) *cobra.Command {
	return &cobra.Command{
		Use:     "man DIR",
		Short:   "Write a manual page for each command",
		Example: "  vroom man /usr/local/share/man/man1",
		Hidden:  true,
		Args:    exactly("DIR"),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			// A tree of its own, since its texts are rewritten.
			root := newRoot(&app{})
			root.InitDefaultCompletionCmd()
			root.DisableAutoGenTag = true
			toMarkdown(root)
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "vroom " + version.String(), Manual: "vroom manual"}, args[0])
		},
	}
}

var (
	markup   = strings.NewReplacer("*", `\*`, "_", `\_`, "<", `\<`, "`", "")
	indented = regexp.MustCompile(`(?m)(^[ \t].*\n?)+`)
)

// toMarkdown keeps the plain text of the help from being read as Markdown.
func toMarkdown(cmd *cobra.Command) {
	prose, blocks := indented.Split(cmd.Long, -1), indented.FindAllString(cmd.Long, -1)
	cmd.Long = markup.Replace(prose[0])
	for i, block := range blocks {
		cmd.Long += "\n```\n" + strings.TrimSuffix(block, "\n") + "\n```\n" + markup.Replace(prose[i+1])
	}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { f.Usage = markup.Replace(f.Usage) })
	for _, child := range cmd.Commands() {
		toMarkdown(child)
	}
}
