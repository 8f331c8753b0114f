package test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

// r1 has an attachment and a pseudowire.
func TestDataplaneSwapAndLinkState(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	swap := func(to string, pauseAt ...string) *vroomv1.MigrateRequest {
		return &vroomv1.MigrateRequest{Router: "r1", Dataplane: to, PauseAt: pauseAt}
	}
	wantPlane := func(b *bed.Bed, kind string, pid uint32) {
		b.T.Helper()
		r := b.Router("r1")
		if r.GetSpec().GetDataplane() != kind || r.GetPid() != pid || r.GetState() != "running" {
			b.T.Errorf("want %s under process %d, got %v", kind, pid, r)
		}
	}

	b.Run("on one host", func(b *bed.Bed) {
		unnoticed(b, acrossDiamond, validate.Steady, func(*witness.Witness) {
			before, pid := b.Inventory("h1"), b.Router("r1").GetPid()
			for _, kind := range []string{"xdp", "kernel"} {
				counted := b.Router("r1").GetCounters()[0].GetRxPackets()
				if record := b.Begin(swap(kind)).End(done); record.GetFreeze() != nil {
					b.T.Errorf("the daemons were frozen for %v", record.GetFreeze().AsDuration())
				}
				wantPlane(b, kind, pid)
				if now := b.Router("r1").GetCounters()[0].GetRxPackets(); now <= counted {
					b.T.Errorf("eth1 had counted %d packets, and now %d", counted, now)
				}
			}
			b.Await(func() error { return b.Inventory("h1").Exceeds(before) })
		})
	})
	b.Run("agent killed with one link on each", func(b *bed.Bed) {
		unnoticed(b, acrossDiamond, validate.Steady, func(*witness.Witness) {
			before, pid := b.Inventory("h1"), b.Router("r1").GetPid()
			oldMap := pinnedLedger(b, "h1", "r1")
			b.Begin(swap("xdp", "eth1")).Pause()
			for _, verb := range []string{"kill", "start"} {
				if outcome := b.Vroom("lab", verb, "h1"); outcome.Status != 0 {
					b.T.Fatal(outcome.Stderr)
				}
			}
			b.Await(func() error {
				if state := b.Router("r1").GetState(); state != "running" {
					return fmt.Errorf("r1 is %s", state)
				}
				return b.Inventory("h1").Exceeds(before)
			})
			wantPlane(b, "xdp", pid)
			awaitFreed(b, oldMap)
		})
	})

	carrier := func(b *bed.Bed, router, port string, want bool) {
		b.T.Helper()
		b.Await(func() error {
			if link := b.Sh(router, "ip link show "+port); strings.Contains(link, "LOWER_UP") != want {
				return fmt.Errorf("%s has %s", router, link)
			}
			return nil
		})
	}
	b.Run("link state crosses a pseudowire, and moves", func(b *bed.Bed) {
		b.Sh("r1", "ip link set eth2 down")
		carrier(b, "r2", "eth1", false)
		b.Move("r2", "h4")
		if link := b.Sh("r2", "ip link show eth1"); !strings.Contains(link, "NO-CARRIER") {
			b.T.Errorf("after the move r2 has %s", link)
		}
		oldMap := pinnedLedger(b, "h1", "r1")
		b.Move("r1", "h2")
		awaitFreed(b, oldMap)
		carrier(b, "r2", "eth1", false)
		b.Sh("r1", "ip link set eth2 up")
		carrier(b, "r2", "eth1", true)
		witness.Converge(b, acrossDiamond)
	})
	b.Run("link state of an attachment", func(b *bed.Bed) {
		segment := b.Router("r3").GetSpec().GetPorts()[1].GetAttachment().GetInterface()
		b.Sh("h3", "ip link set "+segment+" down")
		carrier(b, "r3", "eth2", false)
		b.Sh("h3", "ip link set "+segment+" up")
		carrier(b, "r3", "eth2", true)
		witness.Converge(b, acrossDiamond)
	})
	b.Run("no pinned map outlasts its router", func(b *bed.Bed) {
		oldMap := pinnedLedger(b, "h2", "r1")
		if outcome := b.Vroom("delete", "router", "r1"); outcome.Status != 0 {
			b.T.Fatal(outcome.Stderr)
		}
		awaitFreed(b, oldMap)
	})
}
