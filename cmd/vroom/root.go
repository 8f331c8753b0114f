package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/discover"
	"github.com/vroom-net/vroom/internal/version"
)

// app is what commands share. Results go to stdout, progress to stderr.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	choice         discover.Choice
	format         format
}

var commands []func(*app) *cobra.Command

// register adds a top-level command. Each command's file calls it from init.
func register(constructors ...func(*app) *cobra.Command) {
	commands = append(commands, constructors...)
}

// topics arrange the help, in the order in which a new user needs them.
var topics = []struct {
	title    string
	commands []string
}{
	{"On one machine:", []string{"demo", "lab", "bench"}},
	{"Hosts:", []string{"doctor", "setup", "pki", "agent", "image", "context", "schema"}},
	{"Routers:", []string{"apply", "get", "exec", "logs", "watch", "delete"}},
	{"Migrations:", []string{"migrate", "resume", "abort", "resolve"}},
	{"Fleet:", []string{"cordon", "uncordon", "drain", "restore", "plan", "whatif", "scheduler", "ui"}},
}

func newRoot(a *app) *cobra.Command {
	root := group("vroom", "Move running routers between Linux hosts")
	root.Long = "vroom moves a running FRR or BIRD router to another Linux host.\n" +
		"Its neighbours see no lost packet, no session reset and no routing update."
	root.Example = `  vroom demo
  vroom apply -f routers.yaml
  vroom migrate r1 --to h2`
	root.Version = version.String()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(flagError)
	root.PersistentFlags().StringVar(&a.choice.File, "config", "",
		"the `file` that lists the hosts (default: $VROOM_CONFIG, ~/.config/vroom/config.yaml, the lab, the local agent)")
	root.PersistentFlags().StringVar(&a.choice.Context, "context", "",
		"the `context` to talk to (default: $VROOM_CONTEXT, the current one)")
	root.PersistentFlags().Var((*endpoints)(&a.choice.Etcd), "etcd",
		"the `URLs` of an etcd cluster, where agents register and plans take their lock (default: as the file says, or none)")
	for _, constructor := range commands {
		root.AddCommand(constructor(a))
	}
	for _, topic := range topics {
		root.AddGroup(&cobra.Group{ID: topic.title, Title: topic.title})
		for _, cmd := range root.Commands() {
			if slices.Contains(topic.commands, cmd.Name()) {
				cmd.GroupID = topic.title
			}
		}
	}
	illustrate(root)
	a.complete(root)
	return root
}

// exitError ends the program with that status and no message.
type exitError int

func (s exitError) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

// run returns the exit status: 0 done, 1 failed or refused, 2 wrong usage.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot(&app{stdin: stdin, stdout: stdout, stderr: stderr})
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if status, ok := errors.AsType[exitError](err); ok {
		return int(status)
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	fmt.Fprintln(stderr, "vroom:", err)
	if _, ok := errors.AsType[usageError](err); ok {
		fmt.Fprintf(stderr, "See \"%s --help\".\n", cmd.CommandPath())
		return 2
	}
	return 1
}
