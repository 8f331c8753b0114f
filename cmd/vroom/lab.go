package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/discover"
	"github.com/vroom-net/vroom/internal/lab"
)

func init() { register(newLabCommand) }

func newLabCommand(a *app) *cobra.Command {
	cmd := group("lab", "Run hosts and routers in namespaces on this machine",
		newLabUpCommand(a),
		newLabExecCommand(a),
		newLabHostCommand(a, "kill", "Kill a host's agent; its routers go on",
			func(_ context.Context, l *lab.Lab, host string) error { return l.Kill(host) }),
		newLabHostCommand(a, "start", "Start a host's agent again",
			func(ctx context.Context, l *lab.Lab, host string) error { return l.Start(ctx, host) }),
		newLabHostCommand(a, "cut", "Drop the traffic between a host's agent and the others; forwarding goes on",
			func(_ context.Context, l *lab.Lab, host string) error { return l.Cut(host) }),
		newLabHostCommand(a, "heal", "Undo a cut",
			func(_ context.Context, l *lab.Lab, host string) error { return l.Heal(host) }),
		newLabHostCommand(a, "poweroff", "Cut a host's power; only its files are kept",
			func(_ context.Context, l *lab.Lab, host string) error { return l.PowerOff(host) }),
		newLabHostCommand(a, "poweron", "Boot a host that is off",
			func(ctx context.Context, l *lab.Lab, host string) error { return l.PowerOn(ctx, host) }),
		newLabDownCommand(a))
	cmd.Long = `Run hosts and routers in namespaces on this machine.

Other commands talk to the lab that is up. If several are, or you have a file of
hosts, name it with --context lab/NAME or in $VROOM_CONTEXT.
Labs keep their files in $VROOM_LAB_DIR, or else /var/lib/vroom/labs.`
	return cmd
}

func newLabUpCommand(a *app) *cobra.Command {
	var (
		options = lab.Options{Detach: true, Progress: a.stderr}
		rate    bitrate.Rate
		dryRun  bool
	)
	cmd := &cobra.Command{
		Use:   "up FILE|diamond|dumbbell|abilene|abilene-edge",
		Short: "Build a lab from a containerlab file or a graph, or a built-in one",
		Long: `Build a lab from a containerlab file, from a graph in GML or node-link JSON, or a
built-in one: diamond, dumbbell, abilene or abilene-edge.

A file's exec lines run as root on this machine. --dry-run shows them.`,
		Example: `  vroom lab up diamond
  vroom lab up dumbbell --underlay-rate 100M
  vroom lab up abilene --hosts 4
  vroom lab up frr01.clab.yml --dry-run
  vroom lab up geant.gml`,
		Args: exactly("FILE"),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			if cmd.Flags().Changed("hosts") && options.Hosts < 1 {
				return usagef("--hosts must be at least 1")
			}
			if err := checkDataplane(options.Dataplane); err != nil {
				return err
			}
			if dryRun {
				return a.describeLab(args[0], options)
			}
			options.UnderlayRate = uint64(rate)
			if options.Binary, err = os.Executable(); err != nil {
				return err
			}
			l, err := lab.Up(cmd.Context(), args[0], options)
			if err != nil {
				return err
			}
			defer l.Close()
			if current, err := a.choice.Current(); err != nil || current.Name != discover.OfLab(l.Name()) {
				fmt.Fprintf(a.stderr, "note: other commands reach this lab only after \"export VROOM_CONTEXT=%s\"\n", discover.OfLab(l.Name()))
			}
			return a.reportLab(cmd.Context(), l)
		},
	}
	flags := cmd.Flags()
	flags.IntVar(&options.Hosts, "hosts", 0, "how many hosts (default: one more than there are routers, but at most 8)")
	flags.StringVar(&options.Dataplane, "dataplane", "kernel", "the routers' `kind` of data plane, kernel or xdp")
	flags.Var(&rate, "underlay-rate", "limit each host's link, in bits a second, such as 100M or 1Gbit")
	flags.IntVar(&options.UnderlayMTU, "underlay-mtu", 0, "the MTU between hosts (default 9600)")
	flags.StringVar(&options.Name, "name", "", "the lab's name (default: as in the file)")
	flags.BoolVar(&dryRun, "dry-run", false, "check the file, and show what would run; start nothing")
	return a.reporting(cmd)
}

func checkDataplane(kind string) error {
	if kind != "kernel" && kind != "xdp" {
		return usagef("--dataplane is kernel or xdp, not %q", kind)
	}
	return nil
}

func (a *app) describeLab(fileOrName string, options lab.Options) error {
	d, err := lab.Describe(fileOrName, options)
	if err != nil {
		return err
	}
	for _, note := range d.Notes {
		fmt.Fprintln(a.stderr, "note:", note)
	}
	return a.report(d, func(w io.Writer) {
		fmt.Fprintf(w, "lab %s would have the hosts %s\n", d.Name, strings.Join(d.Hosts, ", "))
		row(w, "NODE", "IS", "HOST", "RUNS AS ROOT")
		for _, n := range d.Nodes {
			cells := []any{n.Name, cmp.Or(n.Image, n.Role), n.Host}
			if len(n.Exec) == 0 {
				row(w, append(cells, "")...)
			}
			for _, line := range n.Exec {
				// Quoted, so that control characters cannot hide a part of it.
				row(w, append(cells, strconv.Quote(line))...)
				cells = []any{" ", " ", " "}
			}
		}
	})
}

type labView struct {
	Name  string        `json:"name"`
	Dir   string        `json:"dir"`
	Hosts []labHostView `json:"hosts"`
}

type labHostView struct {
	Name    string   `json:"name"`
	Routers []string `json:"routers"`
}

func (a *app) reportLab(ctx context.Context, l *lab.Lab) error {
	routers, err := l.Client().Routers(ctx)
	if err != nil {
		return err
	}
	view := labView{l.Name(), l.Dir(), each(l.Client().HostNames(), func(name string) labHostView {
		host := labHostView{name, []string{}}
		for _, r := range routers {
			if r.GetHost() == name {
				host.Routers = append(host.Routers, r.GetSpec().GetName())
			}
		}
		return host
	})}
	return a.report(view, func(w io.Writer) {
		fmt.Fprintf(w, "lab %s is up\n", view.Name)
		row(w, "HOST", "ROUTERS")
		for _, host := range view.Hosts {
			row(w, host.Name, strings.Join(host.Routers, ", "))
		}
	})
}

func (a *app) withLab(f func(ctx context.Context, l *lab.Lab, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		l, err := lab.Open(a.choice.Lab())
		if errors.Is(err, lab.ErrNoLab) {
			return fmt.Errorf(`%w; start one with "vroom lab up diamond"`, err)
		}
		if err != nil {
			return err
		}
		defer l.Close()
		return f(cmd.Context(), l, args)
	}
}

func newLabExecCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "exec NODE -- COMMAND [ARG]...",
		Short: "Run a command in a node or on a host, and exit with its status",
		Example: `  vroom lab exec pc1 -- ping 10.0.2.2
  vroom lab exec h2 -- tcpdump -ni underlay proto gre`,
		Args: nameAndCommand("NODE"),
		RunE: a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error {
			signals := make(chan os.Signal, 8)
			signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGUSR2)
			defer signal.Stop(signals)
			command := client.Command{Args: args[1:], Stdin: a.stdin, Stdout: a.stdout, Stderr: a.stderr}
			if slices.Contains(l.Routers(), args[0]) {
				restore, err := a.onTerminal(&command)
				if err != nil {
					return err
				}
				defer restore()
			}
			// What a signal means is for the command to say.
			status, err := l.Exec(context.WithoutCancel(ctx), args[0], command, signals)
			if err == nil && status != 0 {
				return exitError(status)
			}
			return err
		}),
	}
}

func newLabHostCommand(a *app, verb, short string, do func(ctx context.Context, l *lab.Lab, host string) error) *cobra.Command {
	return &cobra.Command{
		Use:     verb + " HOST",
		Short:   short,
		Example: "  vroom lab " + verb + " h2",
		Args:    exactly("HOST"),
		RunE:    a.withLab(func(ctx context.Context, l *lab.Lab, args []string) error { return do(ctx, l, args[0]) }),
	}
}

func newLabDownCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "down [NAME]",
		Short:   "End a lab and remove its files, and those of labs that crashed",
		Example: "  vroom lab down",
		Args: func(cmd *cobra.Command, args []string) error {
			return exactly()(cmd, args[min(1, len(args)):])
		},
		RunE: func(_ *cobra.Command, args []string) error {
			name, err := lab.Down(cmp.Or(strings.Join(args, ""), a.choice.Lab()))
			switch {
			case errors.Is(err, lab.ErrNoLab):
				fmt.Fprintln(a.stderr, err)
				return nil
			case err == nil:
				fmt.Fprintf(a.stderr, "lab %s is down\n", name)
			}
			return err
		},
	}
}
