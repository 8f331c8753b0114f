package faults

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// outage is the most traffic that a source may take with it: the target's wait,
// with room for a slow machine.
const outage = 1500 * time.Millisecond

// hostLoss is the lab in which hosts lose power. r1 is always alone on its host.
type hostLoss struct{ census census }

func TestLostHosts(t *testing.T) {
	b := chain(t)
	h := hostLoss{watchControlPlanes(b)}
	at := func(name string, f func(*bed.Bed, string), sampled string, others ...string) {
		if sampled != "" {
			b.Run(name+" at "+sampled, func(b *bed.Bed) { f(b, sampled) })
		}
		for _, point := range others {
			thorough(b, name+" at "+point, func(b *bed.Bed) { f(b, point) })
		}
	}
	at("target lost", h.targetLostBeforeCommit, "restored", "precopy", "frozen")
	at("source lost", h.sourceLostAfterCommit, "cutover", "clone", "eth1", "eth2", "cleanup")
	at("source declared lost", h.sourceDeclaredLost, "restored", "committed")
	at("target declared lost", h.targetDeclaredLost, "committed", "eth2")
	at("target reboots", h.targetReboots, "", "committed", "eth1")
	at("source reboots", h.sourceReboots, "", "restored")
	thorough(b, "both lost, and the source is back", h.bothLost)
	thorough(b, "the commit is passed on", h.passedOn)
	thorough(b, "a host that is up is not lost", h.notLost)
	thorough(b, "state from a backup", h.staleState)
	b.Run("reboot", h.reboot)
}

// paused begins a migration of r1, and waits for its pause.
func paused(b *bed.Bed, point string) (m *bed.Migration, id, from, to string) {
	b.T.Helper()
	m = b.Begin(away(b, point))
	m.Pause()
	return m, m.Record.GetId(), m.Record.GetFrom(), m.Record.GetTo()
}

// resolve runs the command, which must end with this status and say these things.
func resolve(b *bed.Bed, args string, status int, says ...string) {
	b.T.Helper()
	outcome := b.Vroom(strings.Fields("resolve " + args)...)
	b.T.Logf("vroom resolve %s\n%s%s", args, outcome.Stdout, outcome.Stderr)
	if outcome.Status != status {
		b.T.Errorf("its status is %d, not %d", outcome.Status, status)
	}
	wantText(b, outcome.Stdout+outcome.Stderr, says...)
}

// comesBackEmpty powers a host on, which must give up all that it had of r1.
func (h hostLoss) comesBackEmpty(b *bed.Bed, host, owner string) {
	b.T.Helper()
	b.Must(b.Lab.PowerOn(b.Context(), host))
	h.awaitOnly(b, owner, host)
}

func (h hostLoss) awaitOnly(b *bed.Bed, owner, other string) {
	b.T.Helper()
	b.Await(func() error {
		if left, _ := os.ReadDir(hostFile(b, other, "state", "routers")); len(left) > 0 {
			return fmt.Errorf("%s still has files of %s", other, left[0].Name())
		}
		return nil
	})
	awaitRunning(b, "r1", owner)
	h.census.await(b, 1, 1)
}

func (h hostLoss) targetLostBeforeCommit(b *bed.Bed, point string) {
	validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) {
		m, _, from, to := paused(b, point)
		b.Must(b.Lab.PowerOff(to))
		m.Resume()
		// The router does not wait for the record, which waits for the target.
		time.Sleep(budget)
		h.census.await(b, 1, 1)
		h.comesBackEmpty(b, to, from)
		m.End(rolledBack)
	})
}

func (h hostLoss) sourceLostAfterCommit(b *bed.Bed, point string) {
	w := witness.Start(b, across)
	_, _, from, to := paused(b, point)
	b.Must(b.Lab.PowerOff(from))
	awaitRunning(b, "r1", to)
	h.comesBackEmpty(b, from, to)
	evidence := w.Stop()
	// Once eth2 has moved, the probes do not cross the source.
	for name, flow := range evidence.Flows {
		if point != "eth2" && point != "cleanup" {
			lost := time.Duration(flow.Lost) * time.Second / time.Duration(flow.Rate)
			if b.T.Logf("%s: %v of them lost", name, lost); lost > outage || flow.Duplicated > 0 {
				b.T.Errorf("%s: %v", name, flow)
			}
			delete(evidence.Flows, name)
		}
	}
	validate.Judge(b, evidence, validate.Steady)
}

// At "restored" the source has not committed, and must not act on that later.
func (h hostLoss) sourceDeclaredLost(b *bed.Bed, point string) {
	w := witness.Start(b, sessions)
	_, id, from, to := paused(b, point)
	b.Must(b.Lab.PowerOff(from))
	resolve(b, id, 1, "is in doubt", "starts only if "+from+" has committed", "--lost "+from)
	h.census.await(b, 1, 0)
	resolve(b, id+" --lost "+from, 0, "is committed")
	awaitRunning(b, "r1", to)
	witness.Converge(b, probes)
	validate.Judge(b, w.Stop(), validate.Steady)

	// Without the target's word, it neither starts its copy nor removes it.
	b.Must(b.Lab.Kill(to))
	b.Must(b.Lab.PowerOn(b.Context(), from))
	resolve(b, id, 1, "is in doubt", "--lost "+to)
	h.census.await(b, 1, 1)
	b.Must(b.Lab.Start(b.Context(), to))
	h.awaitOnly(b, to, from)
}

func (h hostLoss) targetDeclaredLost(b *bed.Bed, point string) {
	w := witness.Start(b, across)
	m, id, from, to := paused(b, point)
	b.Must(b.Lab.PowerOff(to))
	resolve(b, id, 1, "is in doubt", "has committed", "--lost "+to)
	resolve(b, id+" --lost "+to, 0, "is rolled back", "has taken r1 back")
	m.End(rolledBack)
	h.comesBackEmpty(b, to, from)
	if *all {
		// Daemons that ran on the target took BGP's TCP stream past where the source
		// resumes it. Such a session looks up until its hold time has passed.
		w.Hold(timers)
	}
	if evidence := w.Stop(); point == "committed" { // the daemons have run nowhere else
		validate.Judge(b, evidence, validate.Steady)
	}
	if *all {
		validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) { b.Move("r1", to) })
	}
}

func (h hostLoss) targetReboots(b *bed.Bed, point string) {
	witness.Converge(b, across)
	m, _, from, to := paused(b, point)
	b.Must(b.Lab.PowerOff(to))
	m.Resume()
	b.Must(b.Lab.PowerOn(b.Context(), to))
	m.End(done)
	h.awaitOnly(b, to, from)
}

func (h hostLoss) sourceReboots(b *bed.Bed, point string) {
	witness.Converge(b, across)
	m, _, from, to := paused(b, point)
	b.Must(b.Lab.PowerOff(from))
	b.Must(b.Lab.PowerOn(b.Context(), from))
	h.awaitOnly(b, from, to)
	m.End(rolledBack)
}

func (h hostLoss) bothLost(b *bed.Bed) {
	witness.Converge(b, across)
	_, id, from, to := paused(b, "restored")
	b.Must(b.Lab.PowerOff(from))
	b.Must(b.Lab.PowerOff(to))
	b.Must(b.Lab.PowerOn(b.Context(), from))
	wantText(b, b.Router("r1").GetProblem(), "vroom resolve "+id)
	h.census.await(b, 0, 0)
	resolve(b, id+" --lost "+to, 0, "is rolled back")
	h.comesBackEmpty(b, to, from)
}

// The client reaches two hosts that cannot reach each other.
func (h hostLoss) passedOn(b *bed.Bed) {
	validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) {
		m, id, from, to := paused(b, "committed")
		b.Must(b.Lab.Cut(from))
		m.Resume()
		h.census.await(b, 2, 0)
		resolve(b, id, 0, "is committed")
		awaitRunning(b, "r1", to)
		b.Must(b.Lab.Heal(from))
		m.End(done)
		h.awaitOnly(b, to, from)
	})
}

func (h hostLoss) notLost(b *bed.Bed) {
	validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) {
		m, id, from, to := paused(b, "restored")
		resolve(b, id+" --lost "+from, 1, "its agent answers")
		b.Must(b.Lab.Kill(from))
		resolve(b, id+" --lost "+from, 1, "its kernel answers")
		b.Must(b.Lab.Start(b.Context(), from))
		h.awaitOnly(b, from, to)
		m.End(rolledBack)

		m, id, from, to = paused(b, "cutover")
		b.Must(b.Lab.Kill(to))
		b.Must(b.Lab.Cut(to)) // which leaves it only GRE to answer with
		resolve(b, id+" --lost "+to, 1, "its kernel answers")
		b.Must(b.Lab.Heal(to))
		resolve(b, id+" --lost h2", 1, "nothing to do with h2")
		b.Must(b.Lab.Start(b.Context(), to))
		m.Resume().End(done)
		h.awaitOnly(b, to, from)
	})
}

func (h hostLoss) staleState(b *bed.Bed) {
	validate.Unnoticed(b, across, validate.Steady, func(*witness.Witness) {
		request := away(b)
		from := b.Router("r1").GetHost()
		backup, err := os.ReadFile(hostFile(b, from, "state", "state.db"))
		b.Must(err)
		b.Begin(request).End(done)
		b.Must(b.Lab.PowerOff(from))
		b.Must(os.WriteFile(hostFile(b, from, "state", "state.db"), backup, 0o600))
		h.comesBackEmpty(b, from, request.GetTo())
		log, err := os.ReadFile(hostFile(b, from, "agent.log"))
		b.Must(err)
		wantText(b, string(log), "removing a stale copy")
	})
}

// r1 comes up with the configuration that it saved, and not where it once was.
func (h hostLoss) reboot(b *bed.Bed) {
	b.Tell("r1", "configure", "interface eth1", "description saved", "end", "write memory")
	r := b.Begin(away(b)).End(done)
	b.Must(b.Lab.PowerOff(r.GetFrom()))
	b.Must(b.Lab.PowerOff(r.GetTo()))
	b.Must(b.Lab.PowerOn(b.Context(), r.GetFrom()))
	h.census.await(b, 0, 0)
	b.Must(b.Lab.PowerOn(b.Context(), r.GetTo()))
	h.awaitOnly(b, r.GetTo(), r.GetFrom())
	wantText(b, b.Tell("r1", "show running-config"), "description saved")
	witness.Converge(b, probes)
}
