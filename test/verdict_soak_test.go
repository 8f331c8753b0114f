//go:build soak

package test

import (
	"strings"
	"testing"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestVerdictsInTrouble(t *testing.T) {
	b := verdictLab(t)
	b.Run("quiet", quietVerdicts)
	b.Run("stuck daemons", stuckDaemons)
	b.Run("agent restarts", verdictAcrossRestart)
	b.Run("rolled back", sabotageAndRollBack)
}

func quietVerdicts(b *bed.Bed) {
	for router, prefix := range map[string]string{"near": "10.0.23.0/24", "bird": "10.0.12.0/24"} {
		awaitRoute(b, router, prefix, true)
	}
	unnoticed(b, aroundMover, validate.Steady, func(*witness.Witness) {
		for _, request := range []*vroomv1.MigrateRequest{
			{Router: "mover", To: "h4"}, {Router: "mover", Dataplane: "xdp"}, {Router: "mover", To: "h2", Dataplane: "kernel"}, {Router: "bird", To: "h4"},
		} {
			v := graded(b, b.Begin(request).End(done), vroomv1.Grade_GRADE_GOOD)
			if !strings.Contains(v.GetSummary(), "no route changed at "+request.GetRouter()+", ") || len(v.GetRouters()) != 3 {
				b.T.Errorf("the verdict is %v", v)
			}
		}
	})
}

// signalBGP acts on the bgpd of a router of this lab.
func signalBGP(b *bed.Bed, router, signal string) {
	b.Sh(router, "kill -"+signal+" $(cat /run/frr/bgpd.pid)")
}

func stuckDaemons(b *bed.Bed) {
	witness.Converge(b, aroundMover)
	signalBGP(b, "near", "STOP")
	defer signalBGP(b, "near", "CONT")
	graded(b, b.Begin(away(b, "mover", "h2")).End(done), vroomv1.Grade_GRADE_GOOD,
		"the sessions of near are not all known: bgpd did not answer in time")

	// The question that it never took must not spoil its checkpoint.
	signalBGP(b, "mover", "STOP")
	m := b.Begin(away(b, "mover", "h2", "freeze"))
	m.Pause()
	signalBGP(b, "mover", "CONT")
	graded(b, m.Resume().End(done), vroomv1.Grade_GRADE_UNKNOWN, "the sessions of mover are not all known: bgpd did not answer in time")
}

func verdictAcrossRestart(b *bed.Bed) {
	witness.Converge(b, aroundMover)
	m := b.Begin(away(b, "mover", "h2", "cutover"))
	m.Pause()
	b.Must(b.Lab.Kill(m.Record.GetFrom()))
	b.Must(b.Lab.Start(b.Context(), m.Record.GetFrom()))
	graded(b, m.End(done), vroomv1.Grade_GRADE_GOOD, "the route changes of mover are not known: its hypervisor was busy, or was started again")
}

// OSPF forgets a neighbour that it has lost, and its count of changes with it.
func sabotageAndRollBack(b *bed.Bed) {
	before := witness.Converge(b, aroundMover)
	m := b.Begin(away(b, "mover", "h2", "freeze"))
	m.Pause()
	b.Tell("mover", "clear ip ospf interface eth1")
	awaitReturn(b, "mover", "OSPFv2 with 10.255.0.1%eth1", before["mover"])
	graded(b, m.Abort().End(rolledBack), vroomv1.Grade_GRADE_BAD, "at mover, OSPFv2 with 10.255.0.1%eth1 went down and came back")
}
