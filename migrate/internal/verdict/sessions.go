package verdict

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/internal/adjacency"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// mostSessions bounds the list of one router.
const mostSessions = 32

// facing picks a neighbour's sessions with the router that has these addresses.
// Its others are none of the migration's doing.
func facing(ports, addresses []string) func(adjacency.Session) bool {
	return func(s adjacency.Session) bool {
		onLink := slices.Contains(ports, s.Port)
		address, err := netip.ParseAddr(s.Address)
		if err != nil || len(addresses) == 0 {
			return onLink
		}
		return slices.Contains(addresses, address.String()) && (onLink || s.Port == "" || !address.IsLinkLocalUnicast())
	}
}

// compareSessions judges those that pick accepts, or all if it is nil. It
// reports whether every daemon answered both times.
func (d draft) compareSessions(first, second *pb.Reading, pick func(adjacency.Session) bool) (_ *pb.Sessions, whole bool) {
	router := first.GetRouter()
	before, after := adjacency.FromMessage(first.GetSessions()), adjacency.FromMessage(second.GetSessions())
	unread := map[string]string{}
	maps.Copy(unread, before.Unread)
	maps.Copy(unread, after.Unread)
	for _, protocol := range slices.Sorted(maps.Keys(unread)) {
		d.miss("the sessions of %s are not all known: %s", router, unread[protocol])
	}
	for _, spot := range slices.Concat(before.BlindSpots, after.BlindSpots) {
		d.miss("at %s, %s", router, spot)
	}
	sessions := &pb.Sessions{}
	var disturbed, others []*pb.Session
	for old, now := range after.Pairs(before) {
		known := old
		if known == nil {
			known = now
		}
		if unread[known.Protocol] != "" || pick != nil && !pick(*known) {
			continue
		}
		s := &pb.Session{Protocol: known.Protocol, Peer: known.Peer}
		if now != nil {
			if s.After = now.State; now.Up {
				sessions.UpAfter++
			}
		}
		if old != nil {
			if s.Before = old.State; old.Up {
				sessions.UpBefore++
				s.Disturbed = now == nil || now.Changes != 0 || !now.Up
			}
		}
		if !s.GetDisturbed() {
			others = append(others, s)
			continue
		}
		disturbed = append(disturbed, s)
		d.find("at %s, %v %s", router, known, fate(now))
	}
	sessions.Disturbed, sessions.List = uint32(len(disturbed)), slices.Concat(disturbed, others)
	sessions.List = sessions.List[:min(len(sessions.List), mostSessions)]
	return sessions, len(unread) == 0
}

// fate says what became of a session that did not stay up.
func fate(now *adjacency.Session) string {
	switch {
	case now == nil:
		return "is gone"
	case now.Up:
		return "went down and came back"
	}
	return "went down, and is " + now.State
}
