package adjacency

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/netip"
	"strings"
	"time"
)

type protocol struct {
	name, daemon string
	commands     []string
	parse        func(*json.Decoder) ([]Session, error)
}

var protocols = []protocol{
	{"OSPFv2", "ospfd", []string{"show ip ospf neighbor detail json"}, parseOSPFv2},
	{"OSPFv3", "ospf6d", []string{"show ipv6 ospf6 neighbor detail json"}, parseOSPFv3},
	{"IS-IS", "isisd", []string{"show isis neighbor detail json"}, parseISIS},
	{"BGP", "bgpd", []string{"show bgp neighbors json"}, parseBGP},
	{"BFD", "bfdd", []string{"show bfd peers json", "show bfd peers counters json"}, parseBFD},
}

// If FRR renamed a counter, reading it as zero would hide every change.
var errNoCounter = errors.New("a session that is up has never changed state")

func parseOSPFv2(answers *json.Decoder) (sessions []Session, err error) {
	var answer struct {
		Neighbors map[string][]struct {
			IfaceName, IfaceAddress, NbrState                                          string
			StateChangeCounter, LsaRetransmissions, LinkStateRetransmissionListCounter int
			LastPrgrsvChangeMsec                                                       int64
		}
	}
	err = answers.Decode(&answer)
	for id, adjacencies := range answer.Neighbors {
		for _, n := range adjacencies {
			// After the slash comes its role, which an election may change.
			state, _, _ := strings.Cut(n.NbrState, "/")
			if n.StateChangeCounter == 0 && state == "Full" {
				return nil, errNoCounter
			}
			sessions = append(sessions, Session{
				Protocol: "OSPFv2", Peer: id + "%" + n.IfaceName, Address: n.IfaceAddress, Port: n.IfaceName, State: state, Up: state == "Full",
				Changes: n.StateChangeCounter, Retransmissions: n.LsaRetransmissions, Unacknowledged: n.LinkStateRetransmissionListCounter,
				Uptime: time.Duration(n.LastPrgrsvChangeMsec) * time.Millisecond,
			})
		}
	}
	return sessions, err
}

func parseOSPFv3(answers *json.Decoder) (sessions []Session, err error) {
	var answer map[string]struct {
		NeighborState, NeighborStateDuration string
		Interface, LinkLocalAddress          string
		ReTransListCount                     int
	}
	err = answers.Decode(&answer)
	for peer, n := range answer {
		uptime, err := parseAge(n.NeighborStateDuration)
		if err != nil {
			return nil, err
		}
		sessions = append(sessions, Session{
			Protocol: "OSPFv3", Peer: peer, Address: n.LinkLocalAddress, Port: n.Interface, State: n.NeighborState, Up: n.NeighborState == "Full",
			Uptime: uptime, Unacknowledged: n.ReTransListCount,
		})
	}
	return sessions, err
}

func parseISIS(answers *json.Decoder) (sessions []Session, err error) {
	var answer struct {
		Areas []struct {
			Circuits []struct {
				Adj       string
				Interface struct {
					Name, State string
					Flaps       int                   `json:"adj-flaps"`
					Ago         string                `json:"last-ago"`
					Address     struct{ IPv4 string } `json:"ipv4-address"`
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
			uptime, err := parseAge(c.Interface.Ago)
			if err != nil {
				return nil, err
			}
			// Adj turns from a system ID into a host name, so it names nobody.
			sessions = append(sessions, Session{
				Protocol: "IS-IS", Peer: "the router on " + c.Interface.Name, Address: c.Interface.Address.IPv4, Port: c.Interface.Name,
				State: c.Interface.State, Up: c.Interface.State == "Up", Changes: c.Interface.Flaps, Uptime: uptime,
			})
		}
	}
	return sessions, err
}

func parseBGP(answers *json.Decoder) (sessions []Session, err error) {
	var answer map[string]struct {
		BgpState, BgpNeighborAddr                  string
		ConnectionsEstablished, ConnectionsDropped int
		BgpTimerUpMsec                             int64
		MessageStats                               struct{ UpdatesRecv int }
	}
	err = answers.Decode(&answer)
	for peer, n := range answer {
		if n.ConnectionsEstablished == 0 && n.BgpState == "Established" {
			return nil, errNoCounter
		}
		address, port := peer, ""
		if _, err := netip.ParseAddr(peer); err != nil { // an unnumbered neighbour goes by its interface
			address, port = n.BgpNeighborAddr, peer
		}
		sessions = append(sessions, Session{
			Protocol: "BGP", Peer: peer, Address: address, Port: port, State: n.BgpState, Up: n.BgpState == "Established",
			Changes: n.ConnectionsEstablished + n.ConnectionsDropped, Updates: n.MessageStats.UpdatesRecv, Uptime: time.Duration(n.BgpTimerUpMsec) * time.Millisecond,
		})
	}
	return sessions, err
}

func parseBFD(answers *json.Decoder) (sessions []Session, err error) {
	var states, counters []struct {
		Peer, Interface, Status string
		Uptime                  int64
		Ups                     int `json:"session-up"`
		Downs                   int `json:"session-down"`
	}
	err = cmp.Or(answers.Decode(&states), answers.Decode(&counters))
	for _, n := range states {
		s := Session{
			Protocol: "BFD", Peer: strings.TrimSuffix(n.Peer+"%"+n.Interface, "%"), Address: n.Peer, Port: n.Interface,
			State: n.Status, Up: n.Status == "up", Uptime: time.Duration(n.Uptime) * time.Second,
		}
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
