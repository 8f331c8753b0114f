package main

import (
	"cmp"
	"context"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func init() { register(newExecCommand) }

func newExecCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "exec ROUTER -- COMMAND [ARG]...",
		Short: "Run a command in a router, wherever it is",
		Long: `Run a command in a router, wherever it is, and exit with its status.

The command gets a terminal if standard input and output are one. The session
stays open when the router moves.`,
		Example: `  vroom exec r1 -- vtysh
  vroom exec r1 -- vtysh -c 'show ip ospf neighbor'
  vroom exec r2 -- birdc show protocols`,
		Args: nameAndCommand("ROUTER"),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			command := client.Command{Args: args[1:], Stdin: a.stdin, Stdout: a.stdout, Stderr: a.stderr}
			restore, err := a.onTerminal(&command)
			if err != nil {
				return err
			}
			defer restore()
			status, err := c.Exec(ctx, args[0], command)
			if err == nil && status != 0 {
				return exitError(status)
			}
			return err
		}),
	}
}

// onTerminal gives the command a terminal if the user is at one, which then
// passes on every key until restore is called.
func (a *app) onTerminal(command *client.Command) (restore func(), err error) {
	in, typed := terminal(a.stdin)
	out, shown := terminal(a.stdout)
	if !typed || !shown {
		return func() {}, nil
	}
	columns, rows, err := term.GetSize(out)
	if err != nil {
		return nil, err
	}
	command.Terminal = &vroomv1.Terminal{Rows: uint32(rows), Columns: uint32(columns), Type: cmp.Or(os.Getenv("TERM"), "vt100")}
	saved, err := term.MakeRaw(in)
	// Restoring fails only if the terminal is gone.
	return func() { _ = term.Restore(in, saved) }, err
}
