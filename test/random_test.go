package test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/vroom-net/vroom/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

var (
	migrations = flag.Int("migrations", 8, "how many random migrations to run")
	seed       = flag.Uint64("seed", 1, "the seed of the random migrations")
)

func TestRandomMigrations(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	random := rand.New(rand.NewPCG(*seed, 0))
	throughout := witness.Start(b, witness.Plan{Neighbours: acrossDiamond.Neighbours})
	// Traffic ends by itself after a while, so a long run goes in batches.
	const batch = 25
	for left := *migrations; left > 0 && !t.Failed(); left -= batch {
		unnoticed(b, witness.Plan{Paths: acrossDiamond.Paths}, validate.Steady, func(*witness.Witness) {
			for range min(left, batch) {
				request := &vroomv1.MigrateRequest{
					Router:    fmt.Sprint("r", 1+random.IntN(3)),
					Dataplane: []string{"kernel", "xdp"}[random.IntN(2)],
				}
				for host := b.Router(request.GetRouter()).GetHost(); request.GetTo() == "" || request.GetTo() == host; {
					request.To = fmt.Sprint("h", 1+random.IntN(4))
				}
				b.Begin(request).End(done)
			}
		})
	}
	throughout.Hold(deadInterval)
	judge(b, throughout.Stop(), validate.Steady)
}
