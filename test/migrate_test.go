package test

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestMigrate(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	throughout := witness.Start(b, witness.Plan{Neighbours: acrossDiamond.Neighbours})
	b.Run("there and back ten times", thereAndBack)
	b.Run("onto a neighbour's host", ontoNeighbour)
	b.Run("paused after each link", pausedAfterEachLink)
	b.Run("pre-copy shrinks the last transfer", precopyShrinks)
	b.Run("files", filesMove)
	b.Run("clocks", clocksGoOn)
	b.Run("open vtysh", func(b *bed.Bed) { sessionStaysOpen(b, "r2", "h2", "vtysh", "show version", "FRRouting") })
	b.Run("LSA in the freeze", lsaInFreeze)
	throughout.Hold(3 * deadInterval)
	judge(b, throughout.Stop(), validate.Steady)
}

func thereAndBack(b *bed.Bed) {
	empty := b.Inventory("h4")
	unnoticed(b, acrossDiamond, validate.Steady, func(*witness.Witness) {
		b.Move("r2", "h4")
		b.Move("r2", "h2")
		// The first visit makes the folders that later ones use.
		empty.Files = b.Inventory("h4").Files
		home := b.Inventory("h2")
		for range 9 {
			b.Move("r2", "h4")
			b.Move("r2", "h2")
		}
		b.AwaitNoLeak("h2", home)
		b.AwaitNoLeak("h4", empty)
	})
}

func ontoNeighbour(b *bed.Bed) {
	first, last := b.Inventory("h1"), b.Inventory("h3")
	advertised := ownLSAs(b)
	unnoticed(b, acrossDiamond, validate.Steady, func(*witness.Witness) {
		for _, host := range []string{"h1", "h3", "h2"} {
			b.Move("r2", host)
		}
	})
	b.AwaitNoLeak("h1", first)
	b.AwaitNoLeak("h3", last)
	if now := ownLSAs(b); len(now) < 2 || !slices.Equal(now, advertised) {
		b.T.Errorf("the sequence numbers of r2's LSAs were %v, and are %v", advertised, now)
	}
}

// ownLSAs returns the sequence numbers of r2's LSAs, as r1 has them.
func ownLSAs(b *bed.Bed) []string {
	database := b.Tell("r1", "show ip ospf database router 10.255.0.2", "show ipv6 ospf6 database router adv-router 10.255.0.2")
	return regexp.MustCompile(`\b8000[0-9a-f]{4}\b`).FindAllString(database, -1)
}

// r1 has an attachment and a pseudowire, and r2 two pseudowires.
func pausedAfterEachLink(b *bed.Bed) {
	const pause = 500 * time.Millisecond
	unnoticed(b, acrossDiamond, validate.Steady, func(w *witness.Witness) {
		for _, move := range [][2]string{{"r1", "h1"}, {"r1", "h1"}, {"r2", "h2"}, {"r2", "h2"}} {
			m := b.Begin(away(b, move[0], move[1], "cutover", "eth1", "eth2"))
			for moved := range 3 {
				at := m.Pause()
				if ports := m.Record.GetMovedPorts(); len(ports) != moved || moved > 0 && !slices.Contains(ports, at) {
					b.T.Errorf("at pause %d, %s, these have moved: %v", moved, at, ports)
				}
				source, target := received(b, m.Record.GetFrom()), received(b, m.Record.GetTo())
				w.Hold(pause)
				// A link brings 11,000 probes a second to the host that has it.
				const some = 2000
				if got := received(b, m.Record.GetFrom()) - source; moved < 2 && got < some {
					b.T.Errorf("paused at %s, the source got only %d packets", at, got)
				}
				if got := received(b, m.Record.GetTo()) - target; moved > 0 && got < some {
					b.T.Errorf("paused at %s, the target got only %d packets", at, got)
				}
				m.Resume()
			}
			m.End(done)
		}
	})
}

func precopyShrinks(b *bed.Bed) {
	source := b.Router("r2").GetHost()
	m := b.Begin(away(b, "r2", "h2", "tunnel", "frozen", "restored"))
	var at []float64
	for range 3 {
		m.Pause()
		at = append(at, sent(b, source))
		m.Resume()
	}
	m.End(done)
	if ahead, frozen := at[1]-at[0], at[2]-at[1]; frozen == 0 || frozen > ahead/2 {
		b.T.Errorf("%.0f bytes crossed the underlay before the freeze, and %.0f in it", ahead, frozen)
	}
}

// received counts the packets that have come to a host from the lab's switch.
func received(b *bed.Bed, host string) (packets int) {
	b.T.Helper()
	_, err := fmt.Sscan(b.Sh(host, `cd /sys/class/net; cat underlay/statistics/rx_packets seg*-up/statistics/rx_packets | awk '{ n += $1 } END { print n }'`), &packets)
	b.Must(err)
	return packets
}

func lsaInFreeze(b *bed.Bed) {
	const retransmitInterval = 5 * time.Second
	plan := acrossDiamond
	plan.Taps = []witness.Tap{{Node: "r1", Interface: "eth2"}}
	unnoticed(b, plan, validate.Changing, func(w *witness.Witness) {
		m := b.Begin(away(b, "r2", "h2", "frozen"))
		m.Pause()
		b.Sh("r1", "ip addr add 10.255.1.1/32 dev lo")
		b.Await(func() error {
			for _, s := range b.Sessions("r1").Sessions {
				if s.Unacknowledged > 0 {
					return nil
				}
			}
			return errors.New("r1 has sent no LSA")
		})
		m.Resume().End(done)
		w.Hold(retransmitInterval + time.Second)
		if b.Sh("r3", "ip route show 10.255.1.1") == "" {
			b.T.Error("the LSA has not reached r3")
		}
	})
}
