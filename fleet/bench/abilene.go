package bench

import (
	"context"

	"github.com/vroom-net/vroom/fleet/internal/simulate"
)

// Week is what scheduling saves on a week of the Abilene network's traffic.
type Week = simulate.Week

// Abilene simulates the files Abilene and AbileneTM.gz of a folder, on the
// hosts that docs/performance.md assumes.
func Abilene(ctx context.Context, dir string) (*Week, error) { return simulate.Abilene(ctx, dir) }
