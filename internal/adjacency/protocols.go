package adjacency

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

const ospfv3 = "OSPFv3"

type protocol struct {
	daemon   string
	commands []string
	parse    func(*json.Decoder) ([]Session, error)
}

var protocols = []protocol{
	{"ospfd", []string{"show ip ospf neighbor detail json"}, parseOSPFv2},
	{"ospf6d", []string{"show ipv6 ospf6 neighbor detail json", "show ipv6 ospf6 json"}, parseOSPFv3},
	{"isisd", []string{"show isis neighbor detail json"}, parseISIS},
	{"bgpd", []string{"show bgp neighbors json"}, parseBGP},
	{"bfdd", []string{"show bfd peers json", "show bfd peers counters json"}, parseBFD},
}

// If FRR renamed a counter, reading it as zero would hide every change.
var errNoCounter = errors.New("a session that is up has never changed state")

func parseOSPFv2(answers *json.Decoder) (sessions []Session, err error) {
	var answer struct {
		Neighbors map[string][]struct {
			IfaceName, NbrState                                                        string
			StateChangeCounter, LsaRetransmissions, LinkStateRetransmissionListCounter int
		}
	}
	err = answers.Decode(&answer)
	for id, adjacencies := range answer.Neighbors {
		for _, n := range adjacencies {
			if n.StateChangeCounter == 0 && strings.HasPrefix(n.NbrState, "Full") {
				return nil, errNoCounter
			}
			sessions = append(sessions, Session{
				Protocol: "OSPFv2", Peer: id + "%" + n.IfaceName, State: n.NbrState, Up: strings.HasPrefix(n.NbrState, "Full"),
				Changes: n.StateChangeCounter, Retransmissions: n.LsaRetransmissions, Unacknowledged: n.LinkStateRetransmissionListCounter,
			})
		}
	}
	return sessions, err
}

func parseOSPFv3(answers *json.Decoder) (sessions []Session, err error) {
	var answer map[string]struct {
		NeighborState, NeighborStateDuration string
		ReTransListCount                     int
	}
	var daemon struct{ Running string }
	err = errors.Join(answers.Decode(&answer), answers.Decode(&daemon))
	for peer, n := range answer {
		uptime, errUptime := parseClock(n.NeighborStateDuration)
		running, errRunning := parseClock(daemon.Running)
		if err := errors.Join(errUptime, errRunning); err != nil {
			return nil, err
		}
		sessions = append(sessions, Session{
			Protocol: ospfv3, Peer: peer, State: n.NeighborState, Up: n.NeighborState == "Full",
			Uptime: uptime, began: running - uptime, Unacknowledged: n.ReTransListCount,
		})
	}
	return sessions, err
}

func parseClock(text string) (time.Duration, error) {
	var h, m, s int64
	if _, err := fmt.Sscanf(text, "%d:%d:%d", &h, &m, &s); err != nil {
		return 0, fmt.Errorf("uptime %q: %w", text, err)
	}
	return time.Duration(h*3600+m*60+s) * time.Second, nil
}

func parseISIS(answers *json.Decoder) (sessions []Session, err error) {
	var answer struct {
		Areas []struct {
			Circuits []struct {
				Adj       string
				Interface struct {
					Name, State string
					Flaps       int `json:"adj-flaps"`
				}
			}
		}
	}
	err = answers.Decode(&answer)
	for _, area := range answer.Areas {
		for _, c := range area.Circuits {
			if c.Adj == "" {
				continue
			}
			if c.Interface.Flaps == 0 && c.Interface.State == "Up" {
				return nil, errNoCounter
			}
			// Adj turns from a system ID into a host name, so it names nobody.
			sessions = append(sessions, Session{
				Protocol: "IS-IS", Peer: "the router on " + c.Interface.Name,
				State: c.Interface.State, Up: c.Interface.State == "Up", Changes: c.Interface.Flaps,
			})
		}
	}
	return sessions, err
}

func parseBGP(answers *json.Decoder) (sessions []Session, err error) {
	var answer map[string]struct {
		BgpState                                   string
		ConnectionsEstablished, ConnectionsDropped int
		MessageStats                               struct{ UpdatesRecv int }
	}
	err = answers.Decode(&answer)
	for peer, n := range answer {
		if n.ConnectionsEstablished == 0 && n.BgpState == "Established" {
			return nil, errNoCounter
		}
		sessions = append(sessions, Session{
			Protocol: "BGP", Peer: peer, State: n.BgpState, Up: n.BgpState == "Established",
			Changes: n.ConnectionsEstablished + n.ConnectionsDropped, Updates: n.MessageStats.UpdatesRecv,
		})
	}
	return sessions, err
}

func parseBFD(answers *json.Decoder) (sessions []Session, err error) {
	var states, counters []struct {
		Peer, Interface, Status string
		Ups                     int `json:"session-up"`
		Downs                   int `json:"session-down"`
	}
	err = cmp.Or(answers.Decode(&states), answers.Decode(&counters))
	for _, n := range states {
		s := Session{Protocol: "BFD", Peer: strings.TrimSuffix(n.Peer+"%"+n.Interface, "%"), State: n.Status, Up: n.Status == "up"}
		for _, c := range counters {
			if c.Peer == n.Peer && c.Interface == n.Interface {
				s.Changes += c.Ups + c.Downs
			}
		}
		if s.Changes == 0 && s.Up {
			return nil, errNoCounter
		}
		sessions = append(sessions, s)
	}
	return sessions, err
}
