package main

import (
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/agent"
)

func init() { register(newAgentCommand) }

func newAgentCommand(a *app) *cobra.Command {
	var path, logFormat, logLevel string
	cmd := &cobra.Command{
		Use:     "agent",
		Short:   "Run this host's daemon",
		Long:    "Run this host's daemon. Routers and their forwarding go on when it stops.",
		Example: "  vroom agent --config /etc/vroom/agent.yaml",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			log, err := newAgentLog(cmd.ErrOrStderr(), logFormat, logLevel)
			if err != nil {
				return err
			}
			return agent.Run(cmd.Context(), path, log, agent.WithEtcd(a.choice.Etcd...))
		},
	}
	cmd.Flags().StringVar(&path, "config", "/etc/vroom/agent.yaml", "the agent's configuration `file`")
	cmd.Flags().StringVar(&logFormat, "log-format", "text", "the `format` of the log, text or json")
	cmd.Flags().StringVar(&logLevel, "log-level", "info", "the lowest `level` to log: debug, info, warn or error")
	return cmd
}

func newAgentLog(w io.Writer, format, lowest string) (*slog.Logger, error) {
	var level slog.Level
	if level.UnmarshalText([]byte(lowest)) != nil {
		return nil, usagef("--log-level is debug, info, warn or error, not %q", lowest)
	}
	options := &slog.HandlerOptions{Level: level}
	switch format {
	case "text":
		return slog.New(slog.NewTextHandler(w, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(w, options)), nil
	}
	return nil, usagef("--log-format is text or json, not %q", format)
}
