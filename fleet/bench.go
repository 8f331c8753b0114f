package fleet

import (
	"context"

	"github.com/vroom-net/vroom/fleet/internal/bench"
)

type (
	// BenchOptions size the planner's benchmark.
	BenchOptions = bench.Options
	// BenchResult has its figures.
	BenchResult = bench.Result
)

// Bench measures the planner on made-up fleets, and has an independent checker judge each plan.
func Bench(ctx context.Context, o BenchOptions) (*BenchResult, error) { return bench.Run(ctx, o) }
