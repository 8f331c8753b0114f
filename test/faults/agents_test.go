package faults

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestAgents(t *testing.T) {
	b := chain(t)
	unnoticed := func(routing validate.Routing, f func(*bed.Bed)) func(*bed.Bed) {
		return func(b *bed.Bed) { validate.Unnoticed(b, across, routing, func(*witness.Witness) { f(b) }) }
	}
	b.Run("both ends of a pseudowire swap hosts", unnoticed(validate.Steady, swapHosts))
	b.Run("many onto one host", unnoticed(validate.Steady, crowd))
	thorough(b, "a neighbour's agent is down", unnoticed(validate.Steady, neighbourDown))
	thorough(b, "the source is a neighbour's host", unnoticed(validate.Steady, sharedSource))
	b.Run("soak", soak)
	b.Run("upgrade", unnoticed(validate.Changing, upgrade))
	b.Run("daemons crash", daemonsCrash)
}

// together starts the migrations at once, by router, and waits for their ends.
func together(b *bed.Bed, targets map[string]string) (records []*vroomv1.Migration) {
	var begun []*bed.Migration
	for router, to := range targets {
		begun = append(begun, b.Begin(&vroomv1.MigrateRequest{Router: router, To: to, PauseAt: []string{"preflight"}}))
	}
	for _, m := range begun {
		m.Pause()
	}
	for _, m := range begun {
		m.Resume()
	}
	for _, m := range begun {
		records = append(records, m.Wait())
	}
	return records
}

func swapHosts(b *bed.Bed) {
	targets := map[string]string{"r1": b.Router("r2").GetHost(), "r2": b.Router("r1").GetHost()}
	together(b, targets)
	for router, host := range targets {
		awaitRunning(b, router, host)
	}
}

// r1 and r3 share no link, so they arrive at the same time.
func crowd(b *bed.Bed) {
	const limit = "max_routers: 2\n"
	reconfigure(b, "h5", func(config string) string { return config + limit })
	var left []*vroomv1.Migration
	for _, r := range together(b, map[string]string{"r1": "h5", "r2": "h5", "r3": "h5"}) {
		if r.GetResult() != done {
			left = append(left, r)
		}
	}
	if len(left) != 1 || left[0].GetResult() != refused {
		b.T.Fatalf("want one refusal, got %v", left)
	}
	wantText(b, left[0].GetError(), "max_routers is 2")
	awaitRunning(b, left[0].GetRouter(), left[0].GetFrom())
	reconfigure(b, "h5", func(config string) string { return strings.TrimSuffix(config, limit) })
}

func neighbourDown(b *bed.Bed) {
	goHome(b)
	b.Must(b.Lab.Kill("h2"))
	wantText(b, b.Begin(away(b)).End(refused).GetError(), "the far end of eth2", "cannot reach h2")
	b.Must(b.Lab.Start(b.Context(), "h2"))
	// The link is free again, at both ends.
	b.Move("r2", "h5")
	b.Move("r1", "h4")
}

// The target cannot finish alone, and the old data plane must go on.
func sharedSource(b *bed.Bed) {
	b.Move("r1", b.Router("r2").GetHost())
	m, _, from, _ := paused(b, "cutover")
	b.Must(b.Lab.Kill(from))
	time.Sleep(2 * lonely)
	b.Must(b.Lab.Start(b.Context(), from))
	m.End(done)
}

// upgrade stops r1's agent as a service manager would, and changes routes before
// the next one starts.
func upgrade(b *bed.Bed) {
	session, pool := feed(b)
	for _, dataplane := range dataplanes {
		if b.Router("r1").GetSpec().GetDataplane() != dataplane {
			b.Begin(&vroomv1.MigrateRequest{Router: "r1", Dataplane: dataplane}).End(done)
		}
		before := b.Router("r1")
		b.Must(session.Announce(pool[:100]...))
		awaitRoutes(b, session, "r1")

		pid, err := b.Lab.AgentPID(before.GetHost())
		b.Must(err)
		b.Must(syscall.Kill(pid, syscall.SIGTERM))
		b.Await(func() error {
			if syscall.Kill(pid, 0) == nil {
				return errors.New("the agent has not ended")
			}
			return nil
		})
		b.Must(session.Withdraw(pool[:50]...))
		b.Must(session.Announce(pool[100:200]...))
		b.Await(func() error {
			kernel := b.Sh(before.GetHost(), fmt.Sprintf("nsenter -t %d -n ip route show via 10.0.9.2 | wc -l", before.GetPid()))
			if kernel != fmt.Sprint(len(session.Sent())) {
				return fmt.Errorf("the control plane has %s routes", kernel)
			}
			return nil
		})
		b.Must(b.Lab.Start(b.Context(), before.GetHost()))
		awaitRoutes(b, session, "r1")
		if after := b.Router("r1"); after.GetPid() != before.GetPid() || after.GetProblem() != "" {
			b.T.Errorf("r1 was process %d, and now is %v", before.GetPid(), after)
		}
		dry := b.Begin(&vroomv1.MigrateRequest{Router: "r1", To: away(b).GetTo(), DryRun: true}).End(vroomv1.Result_RESULT_FEASIBLE)
		if !slices.ContainsFunc(dry.GetTimers(), func(t *vroomv1.Timer) bool { return t.GetProtocol() == "BGP" && t.GetTimeout().AsDuration() == timers }) {
			b.T.Errorf("the new agent does not know BGP's hold time: %v", dry.GetTimers())
		}
		pool = pool[200:]
	}
}

func daemonsCrash(b *bed.Bed) {
	awaitProblem := func(router, text string) {
		b.Await(func() error {
			if r := b.Router(router); r.GetState() != "running" || !strings.Contains(r.GetProblem(), text) {
				return fmt.Errorf("%s is %s, with the problem %q", router, r.GetState(), r.GetProblem())
			}
			return nil
		})
	}
	if *all {
		goHome(b) // so that the moves below lead elsewhere
	}
	b.Sh("r1", "kill -KILL $(cat /run/frr/bgpd.pid)")
	// BIRD is the only child of its container's first process.
	bird := b.Router("r3")
	b.Sh(bird.GetHost(), fmt.Sprintf("kill -KILL $(cat /proc/%d/task/%[1]d/children)", bird.GetPid()))
	awaitProblem("r1", "bgpd has crashed")
	awaitProblem("r3", "because bird has ended")
	awaitProblem("r1", "because bgpd had crashed")
	witness.Converge(b, across)
	if *all {
		b.Move("r1", "h3")
		b.Move("r3", "h1")
	}
}
