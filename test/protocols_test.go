package test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/internal/adjacency"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

const protocolsDir = "testdata/protocols"

func TestProtocolsFRR(t *testing.T) {
	b, plan := protocolsLab(t, "frr")
	b.Run("all at once", func(b *bed.Bed) { moveWithAllProtocols(b, plan) })
	b.Run("link fails in the freeze", func(b *bed.Bed) { linkFailsInFreeze(b, plan) })
	b.Run("router dies in the freeze", func(b *bed.Bed) { routerDiesInFreeze(b, plan) })
}

func TestProtocolsBIRD3(t *testing.T) { testBIRD(t, "bird3", "BIRD 3.") }

func testBIRD(t *testing.T, image, banner string) {
	b, plan := protocolsLab(t, image)
	if status := b.Sh("mover", "birdc show status"); !strings.Contains(status, banner) {
		t.Fatalf("this is not %s: %s", image, status)
	}
	b.Sh("mover", "birdc restart loopbacks") // its address came after BIRD's start
	b.Run("all at once", func(b *bed.Bed) { moveWithAllProtocols(b, plan) })
	b.Run("open birdc", func(b *bed.Bed) { sessionStaysOpen(b, "mover", "h2", "birdc", "show status", "Router ID is") })
}

func protocolsLab(t *testing.T, image string) (*bed.Bed, witness.Plan) {
	to := func(from witness.End, addr string) witness.Path {
		return witness.Path{A: from, B: witness.End{Node: "pc2", Addr: addr}, Rate: 1000}
	}
	plan := witness.Plan{
		Paths:      []witness.Path{to(pc1, "10.0.2.2"), to(pc1v6, "fd00:2::2"), to(pc1, "10.0.4.2"), to(pc1v6, "fd00:4::2"), to(pc1, "10.0.5.2")},
		Neighbours: map[string]int{"left": 7, "right": 6},
		Taps:       []witness.Tap{{Node: "left", Interface: "eth2"}, {Node: "right", Interface: "eth1"}},
	}
	file := filepath.Join(protocolsDir, "protocols.clab.yml")
	if image == "frr" {
		plan.Paths = append(plan.Paths, to(pc1, "10.0.3.2"))
		plan.Neighbours = map[string]int{"left": 8, "right": 7, "mover": 15}
	} else {
		file = withBIRD(t, file, image)
	}
	b := bed.Up(t, file, lab.Options{Hosts: 4})
	b.StartFRR("right", protocolsDir+"/daemons", protocolsDir+"/right.conf")
	return b, plan
}

// withBIRD returns a copy of the topology with BIRD in mover's place.
func withBIRD(t *testing.T, file, image string) string {
	dir := t.TempDir()
	content, err := os.ReadFile(file)
	edited := strings.Replace(string(content), "binds: [daemons:/etc/frr/daemons, mover.conf:/etc/frr/frr.conf]",
		"binds: [bird.conf:/etc/bird.conf]\n      image: "+image, 1)
	file = filepath.Join(dir, "bird.clab.yml")
	if err := errors.Join(err, os.CopyFS(dir, os.DirFS(protocolsDir)), os.WriteFile(file, []byte(edited), 0o600)); err != nil {
		t.Fatal(err)
	}
	return file
}

func moveWithAllProtocols(b *bed.Bed, plan witness.Plan) {
	unnoticed(b, plan, validate.Steady, func(w *witness.Witness) {
		for _, neighbour := range []string{"left", "right"} {
			peers := b.Tell(neighbour, "show bfd peers json")
			if all := strings.Count(peers, `"peer"`); strings.Count(peers, `"remote-transmit-interval":50,`) != all {
				b.T.Fatalf("not all of %s's BFD runs at 50 ms: %s", neighbour, peers)
			}
		}
		if state := b.Tell("right", "show ip ospf neighbor"); !strings.Contains(state, "Full/DR ") {
			b.T.Fatalf("mover is not the DR: %s", state)
		}
		for _, host := range []string{"h4", "h1", "h2"} {
			b.Move("mover", host)
		}
		// However short a freeze is, this one outlasts BFD's 150 ms several times.
		m := b.Begin(longFreeze(b))
		m.Pause()
		w.Hold(600 * time.Millisecond)
		m.Resume().End(done)
		w.Hold(deadInterval + time.Second)
	})
}

// longFreeze asks for nearly all that BGP's hold time allows.
func longFreeze(b *bed.Bed) *vroomv1.MigrateRequest {
	request := away(b, "mover", "h2", "frozen")
	request.MaxFreeze = durationpb.New(1900 * time.Millisecond)
	return request
}

func linkFailsInFreeze(b *bed.Bed, plan witness.Plan) {
	before := witness.Converge(b, plan)
	m := b.Begin(longFreeze(b))
	m.Pause()
	b.Sh("right", "ip link set eth1 down")
	defer b.Sh("right", "ip link set eth1 up; ip addr replace fd00:23::3/64 dev eth1 nodad")
	m.Resume().End(done)
	b.Await(func() error {
		sessions := b.Sessions("mover").Since(before["mover"])
		if !slices.ContainsFunc(sessions, func(s adjacency.Session) bool {
			return s.String() == "BFD with 10.0.23.3%eth2" && !s.Up
		}) {
			return fmt.Errorf("mover still believes in right: %v", sessions)
		}
		return nil
	})
	// OSPF's own timer must not be what noticed.
	if log := b.Tell("mover", "show ip ospf neighbor"); strings.Contains(log, "10.255.0.3") {
		b.T.Errorf("BFD is down, but OSPF is not: %s", log)
	}
	judge(b, witness.Evidence{Sessions: map[string][]adjacency.Session{"left": b.Sessions("left").Since(before["left"])}}, validate.Changing)
}

// The stand-in speaks for a frozen router, but only for the freeze's budget and
// the time that a rollback may take.
func routerDiesInFreeze(b *bed.Bed, plan witness.Plan) {
	witness.Converge(b, plan)
	w := witness.Start(b, witness.Plan{Taps: []witness.Tap{{Node: "right", Interface: "eth1"}}})
	router, request := b.Router("mover"), longFreeze(b)
	m := b.Begin(request)
	m.Pause()
	frozen := time.Now()
	b.Sh(router.GetHost(), fmt.Sprint("kill -KILL ", router.GetPid()))
	const rollback, detection = time.Second, 500 * time.Millisecond
	limit := request.GetMaxFreeze().AsDuration() + rollback + detection
	w.Hold(limit)
	for _, event := range w.Stop().Events["right-eth1"] {
		if event.Kind == probe.BFDNotUp && event.From.String() == "10.0.23.3" {
			if noticed := event.At.Sub(frozen); noticed < 0 || noticed > limit {
				b.T.Errorf("right noticed after %v, and should within %v", noticed, limit)
			}
			return
		}
	}
	b.T.Error("right never noticed")
}
