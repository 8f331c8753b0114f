//go:build soak

package fleet

import (
	"errors"
	"maps"
	"strings"
	"syscall"
	"testing"

	"github.com/vroom-net/vroom/internal/etcd/etcdtest"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

const byLoad = "load: {consolidate_below: 1M, spread_above: 10M}"

func TestSchedulerFollowsTheLoadAndOutlivesEtcd(t *testing.T) {
	server := etcdtest.Start(t)
	etcd := []string{"--etcd", server.URL}
	b := bed.Up(t, "diamond", lab.Options{})
	byDay := placement(b)
	witness.Converge(b, acrossDiamond(0))
	expect(b, 0, "", "cordon", "h4")
	s := startScheduler(b, "only", byLoad, etcd...)
	awaitStatus(b, "consolidated off off", etcd...)
	byNight := routerTable(b)

	server.Stop()
	validate.Unnoticed(b, acrossDiamond(10e6), validate.Steady, func(*witness.Witness) {
		s.await("no longer the leader")
		if now := routerTable(b); now != byNight {
			t.Errorf("without etcd, %s became %s", byNight, now)
		}
		server.Restart()
		awaitStatus(b, "spread", etcd...)
		b.Must(s.end(syscall.SIGTERM))
	})
	facts, err := b.Lab.Client().HostFacts(b.Context(), "h4")
	if cordons := facts.GetHost().GetCordons(); err != nil || len(cordons) != 1 || cordons[0].GetHolder() != "operator" || !maps.Equal(placement(b), byDay) {
		t.Errorf("h4 has %v, and the routers are at %v: %v", cordons, placement(b), err)
	}
}

// routerTable, unlike placement, can be had while hosts are off.
func routerTable(b *bed.Bed) string { return expect(b, 0, "", "get", "routers").Stdout }

// The verdict comes while no scheduler runs.
func TestSchedulerHaltsAtABadVerdict(t *testing.T) {
	b, state := bed.Up(t, "diamond", lab.Options{}), []string{"--state-dir", t.TempDir()}
	witness.Converge(b, acrossDiamond(0))
	// The cap makes the move last for seconds.
	first := startScheduler(b, "first", byLoad, append(state, "--bandwidth", "10M")...)
	m := awaitMigration(b, first)
	_ = first.end(syscall.SIGKILL) // The error is the signal.
	neighbour := map[string]string{"r1": "r2", "r2": "r1", "r3": "r2"}[m.GetRouter()]
	b.Await(func() error {
		all, err := b.Lab.Client().Migrations(b.Context())
		for _, now := range all {
			if now.GetId() == m.GetId() && len(now.GetPhases()) >= 3 {
				return nil
			}
		}
		return errors.Join(err, errors.New("the copying has not begun"))
	})
	expect(b, 0, "", "exec", neighbour, "--", "vtysh", "-c", "clear ip ospf interface")
	if ended, _ := b.Lab.Client().WatchMigration(b.Context(), m.GetId(), nil); ended.GetVerdict().GetGrade() != vroomv1.Grade_GRADE_BAD {
		t.Fatalf("the migration ended as %v", ended)
	}
	witness.Converge(b, acrossDiamond(0))

	for _, name := range []string{"second", "third"} {
		s := startScheduler(b, name, byLoad, state...)
		s.await("halted until")
		if status := awaitStatus(b, "consolidated halted", state...); !strings.Contains(status.Halt.Reason, m.GetId()) || strings.Contains(s.said(), "moving") {
			t.Fatalf("halted for %q", status.Halt.Reason)
		}
		b.Must(s.end(syscall.SIGTERM))
	}
	startScheduler(b, "fourth", byLoad, state...)
	expect(b, 0, "cleared: migration "+m.GetId(), append([]string{"scheduler", "resume"}, state...)...)
	awaitStatus(b, "consolidated off off off", state...)
	expect(b, 0, "HOST", append([]string{"scheduler", "status"}, state...)...)
	expect(b, 0, "paused", append([]string{"scheduler", "pause"}, state...)...)
	awaitStatus(b, "consolidated halted", state...)
}
