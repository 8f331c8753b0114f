package main

import "github.com/spf13/cobra"

func init() { register(newBenchCommand) }

func newBenchCommand(a *app) *cobra.Command {
	return group("bench", "Measure vroom against a baseline", newBenchFreeze(a), newBenchFIB(a), newBenchForward(a), newBenchPaper(a), newBenchStock(a), newBenchPlan(a))
}
