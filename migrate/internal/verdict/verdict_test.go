package verdict

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const good, bad, unknown = pb.Grade_GRADE_GOOD, pb.Grade_GRADE_BAD, pb.Grade_GRADE_UNKNOWN

// reading is taken at a second of the router's clock, with sessions as old as that.
func reading(router string, at int, epoch string, peers ...string) *pb.Reading {
	clock := durationpb.New(time.Duration(at) * time.Second)
	r := &pb.Reading{
		Router: router, Sessions: &pb.SessionReading{From: clock, To: clock}, Routes: &pb.RouteCount{Epoch: epoch},
		Addresses: []string{"10.0.0.1", "fe80::1"}, Dropped: 10, Denied: 5,
	}
	for _, peer := range peers {
		address, port, _ := strings.Cut(peer, "%")
		r.Sessions.Sessions = append(r.Sessions.Sessions, &pb.SessionState{
			Protocol: "BGP", Peer: peer, Address: address, Port: port, State: "Established", Up: true, Changes: 1, Uptime: clock,
		})
	}
	return r
}

// clean is a move of r1. Its neighbour r2 has two sessions with it, and two with others.
func clean() *Evidence {
	own, theirs := []string{"10.0.0.2"}, []string{"10.0.0.1", "fe80::1%eth1", "10.0.0.3", "fe80::1%eth2"}
	return &Evidence{
		Router: "r1", Moved: true, RoutesLeft: &pb.RouteCount{Epoch: "h1"},
		Before: &pb.Baseline{
			Migration: "m", Router: reading("r1", 100, "h1", own...),
			Neighbours: []*pb.NeighbourReading{{Reading: reading("r2", 100, "h2", theirs...), Ports: []string{"eth1"}}},
		},
		After:      Attempt{Reading: reading("r1", 110, "m", own...)},
		Neighbours: []Attempt{{Reading: reading("r2", 110, "h2", theirs...)}},
	}
}

func TestJudge(t *testing.T) {
	own := func(e *Evidence) *pb.SessionReading { return e.After.Reading.GetSessions() }
	theirs := func(e *Evidence, i int) *pb.SessionState {
		return e.Neighbours[0].Reading.GetSessions().GetSessions()[i]
	}
	for _, c := range []struct {
		spoil func(*Evidence)
		grade pb.Grade
		says  string
	}{
		{func(*Evidence) {}, good, "r1 kept 1 session; no route changed at r1, r2"},
		{func(e *Evidence) { e.RoutesLeft.Changes, e.After.Reading.Routes.Changes = 2, 3 }, good, "5 route changes at r1"},
		{func(e *Evidence) { e.After.Reading.Dropped, e.After.Reading.Denied = 1000, 900 }, good, "r1 kept"},
		{func(e *Evidence) { theirs(e, 2).Changes, theirs(e, 3).Changes = 3, 3 }, good, "r1 kept"},
		{func(e *Evidence) { e.Before.Router.Sessions.Sessions[0].Up, own(e).Sessions[0].Changes = false, 2 }, good, "no sessions to lose"},
		{func(e *Evidence) { e.Before.Router.Sessions.Sessions = nil }, good, "no sessions to lose"},
		{func(e *Evidence) {
			e.Before.Router.Problem, e.After.Reading.Problem = "a\nfull: route 1", "full: route 2"
		}, good, "r1 kept"},
		{func(e *Evidence) { e.Neighbours[0] = Attempt{Err: errors.New("no answer")} }, good, "r2 could not be read afterwards: no answer"},
		{func(e *Evidence) { e.Neighbours[0].Reading.Routes.Epoch = "new" }, good, "route changes of r2 are not known"},
		{func(e *Evidence) { e.RoutesLeft = nil }, good, "route changes of r1 are not known"},
		{func(e *Evidence) { e.After.Reading.Dropped = 0 }, good, "drops of r1 are not known"},

		{func(e *Evidence) { own(e).Sessions[0].Changes = 3 }, bad, "at r1, BGP with 10.0.0.2 went down and came back"},
		{func(e *Evidence) { own(e).Sessions[0].Uptime = durationpb.New(5 * time.Second) }, bad, "went down and came back"},
		{func(e *Evidence) { own(e).Sessions[0].Up, own(e).Sessions[0].State = false, "Idle" }, bad, "went down, and is Idle"},
		{func(e *Evidence) { own(e).Sessions = nil }, bad, "is gone"},
		{func(e *Evidence) { theirs(e, 0).Changes = 3 }, bad, "at r2, BGP with 10.0.0.1 went"},
		{func(e *Evidence) { theirs(e, 1).Changes, e.After = 3, Attempt{Err: errors.New("no answer")} }, bad, "at r2, BGP with fe80::1%eth1 went"},
		{func(e *Evidence) { e.Overflowed = 7 }, bad, "the freeze lost 7 frames"},
		{func(e *Evidence) { e.After.Reading.Problem = "frr has ended" }, bad, "frr has ended"},
		{func(e *Evidence) { e.Before.Router.Problem, e.After.Reading.Problem = "full", "frr has ended" }, bad, "now: frr has ended"},
		{func(e *Evidence) { e.Before.Router.Problem, e.After.Reading.Problem = "b", "a\nb\nc" }, bad, "now: a, and 1 more finding"},

		{func(e *Evidence) { e.After = Attempt{Err: errors.New("no answer")} }, unknown, "r1 could not be read afterwards"},
		{func(e *Evidence) {
			e.Before.Router.Sessions = &pb.SessionReading{BlindSpots: []string{"RIP is not read"}}
		}, unknown, "at r1, RIP is not read"},
		{func(e *Evidence) { e.Before.Router = nil }, unknown, "r1 was not read before"},
		{func(e *Evidence) { own(e).Sessions, own(e).Unread = nil, map[string]string{"BGP": "bgpd is stuck"} }, unknown, "bgpd is stuck"},
	} {
		e := clean()
		c.spoil(e)
		v := Judge(*e)
		said := v.GetSummary()
		if c.grade == good {
			said += "; " + strings.Join(v.GetUnobserved(), "; ")
		}
		if v.GetGrade() != c.grade || !strings.Contains(said, c.says) {
			t.Errorf("want %s and %q, got %v", c.grade, c.says, v)
		}
	}
}

func TestOnlyTheWindowIsCounted(t *testing.T) {
	e := clean()
	e.Before.Router.Routes.Changes = 40
	e.RoutesLeft.Changes, e.RoutesLeft.Recent = 41, []string{"in the window", "before it"}
	e.After.Reading.Routes.Changes, e.After.Reading.Routes.Recent = 2, []string{"on the target", "on the target"}
	e.After.Reading.Dropped, e.After.Reading.Denied = 110, 75
	v := Judge(*e)
	if got := v.GetRouters()[0].GetRouteChanges(); got.GetCount() != 3 || !slices.Equal(got.GetPrefixes(), []string{"on the target", "in the window"}) {
		t.Errorf("the route changes are %v", got)
	}
	if !proto.Equal(v.GetDrops(), &pb.Drops{Acl: 70, Other: 30}) {
		t.Errorf("the drops are %v", v.GetDrops())
	}
}

func TestDropsThatWereNotCountedAreNotZero(t *testing.T) {
	e := clean()
	e.OverflowedLost = true
	if v := Judge(*e); v.GetDrops() != nil || !strings.Contains(strings.Join(v.GetUnobserved(), ";"), "the freeze's count was lost") {
		t.Errorf("got %v", v)
	}
}

func TestAFindingDoesNotQuoteTheLog(t *testing.T) {
	e := clean()
	e.After.Reading.Problem = "bird has ended; its log ends: password secret"
	if got := Judge(*e).GetFindings(); !slices.Equal(got, []string{"r1 has a problem now: bird has ended"}) {
		t.Errorf("got %q", got)
	}
}

func TestAVerdictIsBounded(t *testing.T) {
	var peers []string
	for i := range 5000 {
		peers = append(peers, fmt.Sprintf("10.1.%d.%d", i/256, i%256))
	}
	e := clean()
	e.Before.Router, e.After.Reading = reading("r1", 100, "h1", peers...), reading("r1", 110, "m", peers[:4000]...)
	v := Judge(*e)
	if s := v.GetRouters()[0].GetSessions(); s.GetDisturbed() != 1000 || s.GetUpAfter() != 4000 || !s.GetList()[0].GetDisturbed() || proto.Size(v) > 4096 {
		t.Errorf("it has %d bytes: %v", proto.Size(v), v)
	}
}
