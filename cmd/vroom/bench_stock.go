package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/bench/stock"
)

// newBenchStock is the part of "bench freeze" that must run on a lab's host.
func newBenchStock(a *app) *cobra.Command {
	return &cobra.Command{
		Use:    "stock dump|restore PID DIR CRIU_ROOT",
		Hidden: true,
		Args:   exactly("dump or restore", "PID", "DIR", "CRIU_ROOT"),
		RunE: func(_ *cobra.Command, args []string) error {
			pid, err := strconv.Atoi(args[1])
			if err != nil || args[0] != "dump" && args[0] != "restore" {
				return usagef("vroom bench stock needs dump or restore, then a process id")
			}
			step := stock.Dump
			if args[0] == "restore" {
				step = stock.Restore
			}
			took, err := step(args[3], pid, args[2])
			if err == nil {
				_, err = fmt.Fprintln(a.stdout, took)
			}
			return err
		},
	}
}
