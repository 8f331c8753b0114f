package schedule_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/live"
	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/power"
	"github.com/vroom-net/vroom/fleet/internal/schedule"
	"github.com/vroom-net/vroom/fleet/internal/simulate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	nights = "timezone: America/Chicago\ntimetable: [{from: 23:00, to: 06:00}]\n"
	// Rounds are few and far between, to keep the tests quick.
	slowly = "interval: 10m\n"

	spreadOut = "h1:r1 h2:r2 h3:r3"
	packed    = "h1:r1,r2,r3 h2:off h3:off"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func loadConfig(t *testing.T, content string) (*schedule.Config, error) {
	path := filepath.Join(t.TempDir(), "scheduler.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return schedule.LoadConfig(path, nil)
}

// rig runs schedulers on three hosts of 10 Gbit/s, with a router each, of which
// h1 is the cheapest. It begins at 22:00 on the eve of summer time.
type rig struct {
	*simulate.World
	t         *testing.T
	config    *schedule.Config
	options   model.Options
	scheduler *schedule.Scheduler
	// before and after, if set, are called around each call that the scheduler
	// makes, such as "cordon h2". An error from before takes the call's place.
	before func(call string) error
	after  func(call string)
	// dead makes every call fail, as if the scheduler's process were gone.
	dead atomic.Bool
	kill context.CancelFunc
	// locked says that another plan holds the fleet's lock.
	locked bool
	// refusing is a host that refuses every dry run.
	refusing string
}

func newRig(t *testing.T, config string) *rig {
	s := &model.State{Time: time.Date(2026, time.March, 7, 22, 0, 0, 0, must(time.LoadLocation("America/Chicago")))}
	for i := 1; i <= 3; i++ {
		host := fmt.Sprint("h", i)
		s.Hosts = append(s.Hosts, model.Host{Name: host, Throughput: 10e9, IdleWatts: 100 * float64(i), PeakWatts: 100*float64(i) + 10})
		s.Routers = append(s.Routers, model.Router{Name: fmt.Sprint("r", i), Host: host, Traffic: 1e9})
	}
	r := &rig{World: simulate.NewWorld(s, 5*time.Minute), t: t, config: must(loadConfig(t, config)), options: model.DefaultOptions()}
	r.Shutdown, r.options.AllowSPOF = time.Minute, true
	r.restart()
	return r
}

func (r *rig) restart() {
	r.dead.Store(false)
	r.scheduler = &schedule.Scheduler{
		Config: r.config, Options: r.options, Fleet: r, Agents: r, Store: r, Now: r.Now, Log: slog.New(slog.DiscardHandler),
		Switch: func(host string) power.Switch { return gatedSwitch{r.Switch(host), r, host} },
	}
}

func (r *rig) crash() {
	r.dead.Store(true)
	r.kill()
}

// until runs rounds until the clocks next show that time, and restarts a scheduler that crashes.
func (r *rig) until(clock string) {
	r.t.Helper()
	end := r.Now().Truncate(time.Minute).Add(time.Minute)
	for end.Format("15:04") != clock {
		end = end.Add(time.Minute)
	}
	for r.Now().Before(end) {
		ctx, cancel := context.WithCancel(r.t.Context())
		r.kill = cancel
		busy, _ := r.scheduler.Round(ctx)
		if cancel(); r.dead.Load() {
			busy = true
			r.restart()
		}
		r.State.Time = r.Now().Add(min(max(r.config.Wait(r.Now(), busy), 30*time.Second), end.Sub(r.Now())))
		if len(r.Losses) > 0 {
			r.t.Fatalf("by %s, %v went down while needed", r.Now(), r.Losses)
		}
	}
}

// want checks the fleet at a time, and then the phase and the stages if they follow a semicolon.
func (r *rig) want(clock, want string) {
	r.t.Helper()
	r.until(clock)
	var words []string
	for _, h := range r.State.Hosts {
		var has []string
		for _, router := range r.State.Routers {
			if router.Host == h.Name {
				has = append(has, router.Name)
			}
		}
		if !r.Hosts[h.Name].On {
			has = append(has, "off")
		} else {
			for _, c := range r.Hosts[h.Name].Cordons {
				has = append(has, c.GetHolder())
			}
		}
		words = append(words, h.Name+":"+strings.Join(has, ","))
	}
	got := strings.Join(words, " ")
	if strings.Contains(want, ";") {
		status := r.status()
		got += "; " + string(status.Phase)
		for _, h := range status.Hosts {
			got += " " + h.Name + ":" + h.State
		}
		if status.Halt != nil {
			got += " halted"
		}
	}
	if got != want {
		r.t.Fatalf("at %s: got %q, want %q", clock, got, want)
	}
}

type leaderless struct {
	schedule.Seat
	world *simulate.World
}

func (leaderless) Leader(context.Context) (string, error) { return "", nil }

func (l leaderless) Change(ctx context.Context, change func([]byte) ([]byte, error)) error {
	return l.world.Change(ctx, change)
}

func (r *rig) status() *schedule.Status {
	return must(schedule.ReadStatus(r.t.Context(), leaderless{world: r.World}))
}

func (r *rig) setTraffic(each float64) {
	for i := range r.State.Routers {
		r.State.Routers[i].Traffic = each
	}
}

func (r *rig) call(name string, do func() error) error {
	if r.before != nil && !r.dead.Load() {
		if err := r.before(name); err != nil {
			return err
		}
	}
	if r.dead.Load() {
		return context.Canceled
	}
	err := do()
	if r.after != nil {
		r.after(name)
	}
	return err
}

func (r *rig) Change(ctx context.Context, change func([]byte) ([]byte, error)) error {
	return r.World.Change(ctx, func(old []byte) ([]byte, error) {
		content, err := change(old)
		if r.dead.Load() {
			return nil, context.Canceled
		}
		if content != nil {
			err = r.call("store", func() error { return nil })
		}
		return content, err
	})
}

func (r *rig) Cordon(ctx context.Context, host, holder, reason string) (*pb.CordonHostResponse, error) {
	return nil, r.call("cordon "+host, func() error { _, err := r.World.Cordon(ctx, host, holder, reason); return err })
}

func (r *rig) Uncordon(ctx context.Context, host, holder string) (*pb.UncordonHostResponse, error) {
	return nil, r.call("uncordon "+host, func() error { _, err := r.World.Uncordon(ctx, host, holder); return err })
}

func (r *rig) Migrations(ctx context.Context) (all []*pb.Migration, err error) {
	err = r.call("list", func() (err error) { all, err = r.World.Migrations(ctx); return err })
	return all, err
}

func (r *rig) Lock(ctx context.Context, purpose string) (func(), error) {
	if r.locked {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return r.World.Lock(ctx, purpose)
}

func (r *rig) Snapshot(ctx context.Context, asleep ...*pb.Facts) (*live.Snapshot, error) {
	view, err := r.World.Snapshot(ctx, asleep...)
	for name, facts := range view.Facts {
		facts.Host.UnderlayAddress = "192.0.2." + name[1:]
	}
	return view, err
}

// Prepare plans again after a refusal, as that of a live fleet does.
func (r *rig) Prepare(_ context.Context, s *live.Snapshot, o model.Options, planner live.Planner) (*model.Plan, error) {
	for o.Forbid = map[string]map[string]string{}; ; {
		plan, err := planner(s.State, o)
		if err != nil {
			return nil, err
		}
		i := slices.IndexFunc(plan.Moves(), func(m model.Move) bool { return m.To == r.refusing && s.Facts[m.To] != nil })
		if i < 0 {
			return plan, nil
		}
		o.Forbid[plan.Moves()[i].Router] = map[string]string{r.refusing: "CRIU does not work there"}
	}
}

// Execute stops after a bad move, as that of a live fleet does.
func (r *rig) Execute(_ context.Context, _ *live.Snapshot, plan *model.Plan, _ model.Options) (*live.Report, error) {
	for _, m := range plan.Moves() {
		if err := r.call("move "+m.Router, func() error { return r.Migrate(m) }); err != nil {
			return nil, err
		}
		if last := r.History[len(r.History)-1]; last.GetResult() != pb.Result_RESULT_DONE || last.GetVerdict() != nil {
			return nil, fmt.Errorf("%s has gone wrong", last.GetId())
		}
	}
	return nil, nil
}

type gatedSwitch struct {
	power.Switch
	rig  *rig
	host string
}

func (g gatedSwitch) On(ctx context.Context) error {
	return g.rig.call("on "+g.host, func() error { return g.Switch.On(ctx) })
}

func (g gatedSwitch) Off(ctx context.Context) error {
	return g.rig.call("off "+g.host, func() error { return g.Switch.Off(ctx) })
}
