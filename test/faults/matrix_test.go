package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// sampleSize is how many cells run without -all.
const sampleSize = 4

// arena is the lab in which r1 goes back and forth between h4 and h5.
type arena struct {
	census census
	random *rand.Rand
	// with and without are what a host holds with r1 and without it.
	with, without map[string]bed.Inventory
}

func newArena(b *bed.Bed) arena {
	a := arena{watchControlPlanes(b), rand.New(rand.NewPCG(*seed, 0)), map[string]bed.Inventory{}, map[string]bed.Inventory{}}
	furnish(b, "h4")
	furnish(b, "h5")
	witness.Converge(b, across)
	b.Move("r1", "h4")
	for range 2 {
		r := b.Begin(away(b)).End(done)
		a.without[r.GetFrom()], a.with[r.GetTo()] = b.Inventory(r.GetFrom()), b.Inventory(r.GetTo())
	}
	return a
}

// try runs a migration that meets a fault, and again if that fails. It checks
// all that must hold whatever the fault.
func (a arena) try(b *bed.Bed, pauseAt []string, suffer func(*vroomv1.MigrateRequest) *vroomv1.Migration) {
	validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) {
		request := away(b, pauseAt...)
		request.Dataplane = dataplanes[a.random.IntN(len(dataplanes))]
		r := suffer(request)
		here, gone := r.GetFrom(), r.GetTo()
		if r.GetResult() == done {
			here, gone = gone, here
		} else if r.GetError() == "" {
			b.T.Error("the record gives no reason")
		}
		awaitRunning(b, "r1", here)
		a.census.await(b, 1, 1)
		b.AwaitNoLeak(gone, a.without[gone])
		b.AwaitNoLeak(here, a.with[here])
		if r.GetResult() != done {
			b.Move("r1", gone)
		}
	})
}

// cell is one fault at one point of one migration.
type cell struct {
	*bed.Bed
	fault     fault
	point     string
	from, to  string
	client    *exec.Cmd
	migration *bed.Migration
}

func (c *cell) stops() bool { return slices.Contains(c.fault.stops, c.point) }

// goOn lets the migration run into the fault: until it ends, if it must fail.
func (c *cell) goOn() {
	c.migration.Resume()
	patience := brief
	if c.stops() {
		patience = bed.Patience
	}
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	defer cancel()
	_, _ = c.Lab.Client().WatchMigration(ctx, c.migration.Record.GetId(), nil) // Wait gets the result
}

// begin starts the migration from the command line, and waits for its pause.
func (c *cell) begin(request *vroomv1.MigrateRequest) {
	began := time.Now()
	c.client = exec.Command(bed.Binary(), "migrate", "r1", "--to", request.GetTo(), "--dataplane", request.GetDataplane(),
		"--max-freeze", budget.String(), "--pause-at", c.point)
	c.client.Env = append(os.Environ(), "VROOM_LAB="+c.Lab.Name())
	c.Must(c.client.Start())
	c.T.Cleanup(func() {
		_ = c.client.Process.Kill() // it has ended, unless the test has failed
		_ = c.client.Wait()
	})
	c.Await(func() error {
		records, err := c.Lab.Client().Migrations(c.Context())
		if err != nil || records[len(records)-1].GetStarted().AsTime().Before(began) {
			return errors.Join(errors.New("the migration has not begun"), err)
		}
		c.migration = c.Follow(records[len(records)-1])
		return nil
	})
	c.from, c.to = c.migration.Record.GetFrom(), c.migration.Record.GetTo()
	c.migration.Pause()
}

func (c *cell) suffer(request *vroomv1.MigrateRequest) *vroomv1.Migration {
	c.begin(request)
	c.fault.strike(c)()
	r := c.migration.Wait()
	switch result := r.GetResult(); {
	case result == done && !c.stops():
	case (result == refused || result == rolledBack) && c.stops():
	default:
		c.T.Errorf("the migration is %s", result)
	}
	return r
}

func cells() (list []cell) {
	for _, f := range faults {
		for _, point := range points {
			if f.at == nil || slices.Contains(f.at, point) {
				list = append(list, cell{fault: f, point: point})
			}
		}
	}
	return list
}

// sample picks cells of different faults, on each side of the commit in turn.
func sample(random *rand.Rand, from []cell) (picked []cell) {
	for len(picked) < sampleSize {
		c := from[random.IntN(len(from))]
		known := slices.ContainsFunc(picked, func(p cell) bool { return p.fault.name == c.fault.name })
		if !known && slices.Contains(beforeCommit, c.point) == (len(picked)%2 == 0) {
			picked = append(picked, c)
		}
	}
	return picked
}

func TestMatrix(t *testing.T) {
	b := chain(t)
	a := newArena(b)
	list := cells()
	if !*all {
		list = sample(a.random, list)
	}
	// A session that a cell has harmed may take until the next to show it.
	throughout := witness.Start(b, sessions)
	for _, c := range list {
		b.Run(fmt.Sprintf("%s at %s", c.fault.name, c.point), func(b *bed.Bed) {
			c.Bed = b
			a.try(b, []string{c.point}, c.suffer)
		})
	}
	if *all {
		killAtRandom(b, a)
		throughout.Hold(timers)
	}
	validate.Judge(b, throughout.Stop(), validate.Steady)
}

// killAtRandom strikes inside the phases, where there is no pause point.
func killAtRandom(b *bed.Bed, a arena) {
	lasts := map[string]time.Duration{"tunnel": 300 * time.Millisecond, "freeze": 200 * time.Millisecond, "cutover": 30 * time.Millisecond}
	for i := range 12 {
		point := []string{"freeze", "tunnel", "freeze", "cutover"}[i/2%4]
		delay := time.Duration(a.random.Int64N(int64(lasts[point])))
		b.Run(fmt.Sprintf("%s killed %v into %s", []string{"source", "target"}[i%2], delay.Round(time.Millisecond), point), func(b *bed.Bed) {
			a.try(b, []string{point}, func(request *vroomv1.MigrateRequest) *vroomv1.Migration {
				m := b.Begin(request)
				m.Pause()
				victim := []string{m.Record.GetFrom(), m.Record.GetTo()}[i%2]
				m.Resume()
				time.Sleep(delay)
				b.Must(b.Lab.Kill(victim))
				b.Must(b.Lab.Start(b.Context(), victim))
				return m.Wait()
			})
		})
	}
}
