package main

import (
	"context"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/fleet"
)

func init() { register(newSchedulerCommand) }

func newSchedulerCommand(a *app) *cobra.Command {
	var (
		path, stateDir, logFormat, logLevel string
		policy                              policyFlags
		moves                               moveFlags
		simulation                          simulationFlags
	)
	cmd := &cobra.Command{
		Use:   "scheduler",
		Short: "Consolidate while traffic is low, and switch the empty hosts off",
		Long: `Consolidate on a timetable or by load, switch the empty hosts off, wake them in
time, and spread the routers out again. It runs until it is stopped, and goes on
where it was when it is started again. With etcd, several elect one leader.

After a bad verdict it wakes all hosts and halts, until "vroom scheduler resume".

--simulate replays a history of traffic on the fleet that the inventory describes,
and reports the energy, the cost, the moves and the worst loads. It asks no host.`,
		Example: `  vroom scheduler -f scheduler.yaml --inventory inventory.yaml
  vroom scheduler -f scheduler.yaml --etcd http://192.0.2.9:2379
  vroom scheduler -f scheduler.yaml --inventory inventory.yaml --simulate week.csv --chart week.svg`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return unknownCommand(cmd, args[0])
			}
			return simulation.check(cmd)
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if simulation.history.Path != "" && !cmd.Flags().Changed("log-level") {
				logLevel = "warn"
			}
			log, err := newAgentLog(a.stderr, logFormat, logLevel)
			if err != nil {
				return err
			}
			inventory, options, err := policy.load(a)
			if err != nil {
				return err
			}
			schedule, err := fleet.LoadSchedule(path, inventory, options)
			if err != nil {
				return err
			}
			if simulation.history.Path != "" {
				return a.simulate(cmd.Context(), schedule, inventory, simulation, log)
			}
			return a.schedule(cmd.Context(), schedule, stateDir, moves, log)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&path, "file", "f", "/etc/vroom/scheduler.yaml", "the `file` of the timetable, the thresholds and the hosts' switches")
	flags.StringVar(&logFormat, "log-format", "text", "the `format` of the log, text or json")
	flags.StringVar(&logLevel, "log-level", "info", "the lowest `level` to log: debug, info, warn or error; warn in a simulation")
	cmd.PersistentFlags().StringVar(&stateDir, "state-dir", "/var/lib/vroom/scheduler", "the `folder` of the scheduler's state, if there is no etcd")
	policy.register(cmd)
	policy.registerSpare()
	moves.register(cmd)
	simulation.register(cmd)
	cmd.AddCommand(a.reporting(newSchedulerStatus(a, &stateDir)), newSchedulerPause(a, &stateDir), newSchedulerResume(a, &stateDir))
	return a.reporting(cmd)
}

func (a *app) schedule(ctx context.Context, schedule *fleet.Schedule, stateDir string, m moveFlags, log *slog.Logger) error {
	c, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	scheduler, err := fleet.OpenScheduler(c.Config(), stateDir)
	if err != nil {
		return err
	}
	defer scheduler.Close()
	return scheduler.Run(ctx, c, schedule, fleet.Settings{Parallel: m.parallel, MaxFreeze: m.maxFreeze, Bandwidth: uint64(m.bandwidth)}, log)
}
