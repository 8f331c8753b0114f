package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
)

func init() { register(newContextCommand) }

func newContextCommand(a *app) *cobra.Command {
	cmd := group("context", "List the groups of hosts that commands can talk to, and choose one",
		a.reporting(newContextList(a)), a.reporting(newContextCurrent(a)), newContextUse(a))
	cmd.Long = `List the groups of hosts that commands can talk to, and choose one.

Contexts are in the file of hosts. Each lab that is up is one too, as lab/NAME,
and so is this machine's agent, as agent/local. --context and $VROOM_CONTEXT
choose one for a command or a shell.`
	return cmd
}

type contextView struct {
	Name    string   `json:"name"`
	Current bool     `json:"current"`
	Hosts   []string `json:"hosts"`
}

func viewContext(c client.Context, current string) contextView {
	return contextView{c.Name, c.Name == current, each(c.Hosts, func(h client.Host) string { return h.Name })}
}

func newContextList(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "list",
		Aliases: []string{"ls"},
		Short:   "List the contexts, and mark the current one",
		Example: "  vroom context list",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			all, _, err := a.choice.Contexts()
			if err != nil {
				return err
			}
			current, err := a.choice.Current()
			if err != nil {
				fmt.Fprintln(a.stderr, "warning:", err)
			}
			views := each(all, func(c client.Context) contextView { return viewContext(c, current.Name) })
			return a.report(views, func(w io.Writer) {
				row(w, "CURRENT", "NAME", "HOSTS")
				for _, v := range views {
					mark, hosts := " ", v.Hosts
					if v.Current {
						mark = "*"
					}
					if shown := 6; len(hosts) > shown+1 {
						hosts = append(hosts[:shown], fmt.Sprintf("and %d more", len(hosts)-shown))
					}
					row(w, mark, v.Name, strings.Join(hosts, ", "))
				}
			})
		},
	}
}

func newContextCurrent(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "current",
		Short:   "Print the name of the context that commands talk to",
		Example: "  vroom context current",
		Args:    exactly(),
		RunE: func(*cobra.Command, []string) error {
			current, err := a.choice.Current()
			if err != nil {
				return err
			}
			return a.report(viewContext(current, current.Name), func(w io.Writer) { row(w, current.Name) })
		},
	}
}

func newContextUse(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "use CONTEXT",
		Short: "Make a context the current one, in the file of hosts",
		Example: `  vroom context use production
  vroom context use lab/diamond`,
		Args: exactly("CONTEXT"),
		RunE: func(_ *cobra.Command, args []string) error {
			if err := a.choice.Use(args[0]); err != nil {
				return err
			}
			fmt.Fprintf(a.stderr, "the current context is %s\n", args[0])
			if other := os.Getenv("VROOM_CONTEXT"); other != "" && other != args[0] {
				fmt.Fprintf(a.stderr, "warning: $VROOM_CONTEXT is set, so this shell still talks to %s\n", other)
			}
			return nil
		},
	}
}
