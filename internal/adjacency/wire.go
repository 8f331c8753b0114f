package adjacency

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Message holds what [Reading.Since] needs to find changes of state.
func (r Reading) Message() *pb.SessionReading {
	clock := func(seconds float64) *durationpb.Duration {
		return durationpb.New(time.Duration(seconds * float64(time.Second)))
	}
	m := &pb.SessionReading{From: clock(r.from), To: clock(r.to), Unread: r.Unread, BlindSpots: r.BlindSpots}
	for _, s := range r.Sessions {
		state := &pb.SessionState{
			Protocol: s.Protocol, Peer: s.Peer, Address: s.Address, Port: s.Port, State: s.State, Up: s.Up, Changes: uint64(s.Changes),
		}
		if !s.Timeless {
			state.Uptime = durationpb.New(s.Uptime)
		}
		m.Sessions = append(m.Sessions, state)
	}
	return m
}

// FromMessage is the inverse of [Reading.Message].
func FromMessage(m *pb.SessionReading) Reading {
	r := Reading{from: m.GetFrom().AsDuration().Seconds(), to: m.GetTo().AsDuration().Seconds(), Unread: m.GetUnread(), BlindSpots: m.GetBlindSpots()}
	for _, s := range m.GetSessions() {
		r.Sessions = append(r.Sessions, Session{
			Protocol: s.GetProtocol(), Peer: s.GetPeer(), Address: s.GetAddress(), Port: s.GetPort(), State: s.GetState(), Up: s.GetUp(),
			Changes: int(s.GetChanges()), Uptime: s.GetUptime().AsDuration(), Timeless: s.GetUptime() == nil,
		})
	}
	return r
}
