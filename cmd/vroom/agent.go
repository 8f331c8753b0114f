package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/agent"
)

func init() { register(newAgentCommand) }

func newAgentCommand(a *app) *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:     "agent",
		Short:   "Run this host's daemon",
		Long:    "Run this host's daemon. Routers and their forwarding go on when it stops.",
		Example: "  vroom agent --config /etc/vroom/agent.yaml",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return agent.Run(cmd.Context(), path, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)), agent.WithEtcd(a.choice.Etcd...))
		},
	}
	cmd.Flags().StringVar(&path, "config", "/etc/vroom/agent.yaml", "the agent's configuration `file`")
	return cmd
}
