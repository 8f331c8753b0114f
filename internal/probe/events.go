package probe

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	portBGP         = 179
	portBFD         = 3784
	portMultihopBFD = 4784
)

// Kind is a kind of thing that happens on a wire.
type Kind string

// The kinds. A BGP UPDATE that withdraws is also a BGPWithdrawal, and an LSA
// that its sender has sent before is an OSPFRetransmission alone.
const (
	TCPOpen            Kind = "TCP SYN"
	TCPReset           Kind = "TCP RST"
	TCPClose           Kind = "TCP FIN"
	BGPKeepalive       Kind = "BGP KEEPALIVE"
	BGPUpdate          Kind = "BGP UPDATE"
	BGPWithdrawal      Kind = "BGP withdrawal"
	BGPNotification    Kind = "BGP NOTIFICATION"
	OSPFHello          Kind = "OSPF hello"
	OSPFExchange       Kind = "OSPF database description"
	OSPFAdvertisement  Kind = "OSPF LSA"
	OSPFRetransmission Kind = "OSPF retransmission"
	BFDUp              Kind = "BFD up"
	BFDNotUp           Kind = "BFD not up"
)

// Event is one thing that a capture shows.
type Event struct {
	At       time.Time
	Kind     Kind
	From, To netip.Addr
}

func (e Event) String() string {
	return fmt.Sprintf("%s %s from %s to %s", e.At.Format("15:04:05.000"), e.Kind, e.From, e.To)
}

// Events reads the frames.
func (frames Frames) Events() []Event {
	var events []Event
	bgp, ospf := bgpReader{}, ospfReader{}
	for _, f := range frames {
		packet := gopacket.NewPacket(f.Data, layers.LayerTypeEthernet, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
		var protocol layers.IPProtocol
		ip := packet.NetworkLayer()
		switch ip := ip.(type) {
		case *layers.IPv4:
			protocol = ip.Protocol
		case *layers.IPv6:
			protocol = ip.NextHeader
		default:
			continue
		}
		from, _ := netip.AddrFromSlice(ip.NetworkFlow().Src().Raw())
		to, _ := netip.AddrFromSlice(ip.NetworkFlow().Dst().Raw())
		var kinds []Kind
		switch protocol {
		case layers.IPProtocolOSPF:
			kinds = ospf.read(from, ip.LayerPayload())
		case layers.IPProtocolUDP:
			kinds = readBFD(ip.LayerPayload())
		case layers.IPProtocolTCP:
			if tcp, ok := packet.TransportLayer().(*layers.TCP); ok {
				kinds = bgp.read(ip.NetworkFlow(), tcp)
			}
		}
		for _, kind := range kinds {
			events = append(events, Event{f.At, kind, from, to})
		}
	}
	return events
}

func readBFD(udp []byte) []Kind {
	const header, stateUp = 8, 3
	if len(udp) < header+24 {
		return nil
	}
	if port := binary.BigEndian.Uint16(udp[2:]); port != portBFD && port != portMultihopBFD {
		return nil
	}
	if udp[header+1]>>6 == stateUp {
		return []Kind{BFDUp}
	}
	return []Kind{BFDNotUp}
}
