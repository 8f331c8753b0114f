package standin

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const ms = time.Millisecond

var (
	routerMAC    = net.HardwareAddr{2, 0, 0, 0, 0, 1}
	neighbourMAC = net.HardwareAddr{2, 0, 0, 0, 0, 2}

	routerAddresses = []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("fd00::1")}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// route is all of a frame below the transport layer.
type route struct {
	fromMAC, toMAC net.HardwareAddr
	from, to       string
	hops           uint8
}

var (
	out4 = route{routerMAC, neighbourMAC, "10.0.0.1", "10.0.0.2", 255}
	out6 = route{routerMAC, neighbourMAC, "fd00::1", "fd00::2", 255}
	in4  = out4.back()
	in6  = out6.back()

	allOSPF = route{routerMAC, net.HardwareAddr{1, 0, 0x5e, 0, 0, 5}, "10.0.0.1", "224.0.0.5", 1}
)

func (r route) back() route { return route{r.toMAC, r.fromMAC, r.to, r.from, r.hops} }

// frame is built by gopacket, whose checksums are a second opinion.
func (r route) frame(proto layers.IPProtocol, rest ...gopacket.SerializableLayer) []byte {
	from, to := net.ParseIP(r.from), net.ParseIP(r.to)
	eth := &layers.Ethernet{SrcMAC: r.fromMAC, DstMAC: r.toMAC, EthernetType: layers.EthernetTypeIPv6}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv6{Version: 6, SrcIP: from, DstIP: to, NextHeader: proto, HopLimit: r.hops}
	if from.To4() != nil {
		eth.EthernetType = layers.EthernetTypeIPv4
		ip = &layers.IPv4{Version: 4, SrcIP: from, DstIP: to, Protocol: proto, TTL: r.hops}
	}
	if transport, ok := rest[0].(interface {
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	}); ok {
		_ = transport.SetNetworkLayerForChecksum(ip) // takes both kinds
	}
	buffer := gopacket.NewSerializeBuffer()
	all := append([]gopacket.SerializableLayer{eth, ip}, rest...)
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func (r route) udp(port layers.UDPPort, payload []byte) []byte {
	from := layers.UDPPort(49152)
	if port == portBFDEcho {
		from = port
	}
	return r.frame(layers.IPProtocolUDP, &layers.UDP{SrcPort: from, DstPort: port}, gopacket.Payload(payload))
}

// control is a BFD control packet.
type control struct {
	state, flags, multiplier uint8
	mine, yours              uint32
	tx, rx, echo             time.Duration
	auth                     []byte
}

var (
	routerUp    = control{state: bfdUp, multiplier: 3, mine: 1, yours: 2, tx: 50 * ms, rx: 50 * ms, echo: 50 * ms}
	neighbourUp = control{state: bfdUp, multiplier: 3, mine: 2, yours: 1, tx: 50 * ms, rx: 50 * ms}
)

func (c control) with(change func(*control)) control {
	change(&c)
	return c
}

func (c control) flagged(flags uint8) control { return c.with(func(c *control) { c.flags = flags }) }

func (c control) bytes() []byte {
	if c.auth != nil {
		c.flags |= bfdAuthenticated
	}
	b := []byte{0x20, c.state<<6 | c.flags, c.multiplier, byte(24 + len(c.auth))}
	for _, n := range []uint32{c.mine, c.yours, uint32(c.tx.Microseconds()), uint32(c.rx.Microseconds()), uint32(c.echo.Microseconds())} {
		b = be.AppendUint32(b, n)
	}
	return append(b, c.auth...)
}

func (r route) bfd(c control) []byte { return r.udp(portBFD, c.bytes()) }

func (r route) ospfHello(interval, dead uint8, neighbours ...byte) []byte {
	b := []byte{0: 2, 1: ospfHello, 3: byte(44 + 4*len(neighbours)), 29: interval, 35: dead, 43: 0}
	for _, n := range neighbours {
		b = append(b, 1, 1, 1, n)
	}
	return r.frame(protoOSPF, gopacket.Payload(b))
}

func isisHello(hold uint8, options ...byte) []byte {
	pdu := slices.Concat([]byte{0x83, 20, 1, 0, 17, 1, 0, 0, 2, 0, 0, 0, 0, 0, 1, 0, hold, 0, byte(20 + len(options)), 1}, options)
	return slices.Concat([]byte{9, 0, 0x2b, 0, 0, 5}, routerMAC, []byte{0, byte(3 + len(pdu)), 0xfe, 0xfe, 3}, pdu)
}

func (r route) bgp(tcp layers.TCP, message []byte) []byte {
	tcp.SrcPort, tcp.DstPort = 40000, portBGP
	if r.fromMAC[5] != 1 {
		tcp.SrcPort, tcp.DstPort = tcp.DstPort, tcp.SrcPort
	}
	return r.frame(layers.IPProtocolTCP, &tcp, gopacket.Payload(message))
}

func (r route) open(hold uint8) []byte {
	return r.bgp(layers.TCP{ACK: true}, append(bytes.Repeat([]byte{0xff}, 16), 0, 29, 1, 4, 0xfd, 0xe9, 0, hold, 1, 1, 1, 1, 0))
}
