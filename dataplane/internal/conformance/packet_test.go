package conformance

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	dp "github.com/vroom-net/vroom/dataplane"
)

var big = binary.BigEndian

// stamp begins the payload of each test packet, and its number follows.
const stamp = "conform:"

// A packet is UDP from a remote network, unless its fields say otherwise.
type packet struct {
	port             int
	from, to         netip.Addr
	ttl, protocol    uint8
	fromPort, toPort uint16
	// size is the IP packet's.
	size int
	// extra is IPv4 options, or IPv6 extension headers that begin with next.
	extra []byte
	next  uint8
	// fragment is IPv4's field of flags and offset.
	fragment uint16
	// tamper has the last word on the frame.
	tamper func([]byte) []byte
}

func familyOf(a netip.Addr) dp.Family {
	if a.Is4() {
		return dp.IPv4
	}
	return dp.IPv6
}

func checksum(b []byte) uint16 {
	var sum uint32
	for i, v := range b {
		sum += uint32(v) << (8 * (1 - i%2))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// build numbers the packet. By default each has its own source address, because
// Linux limits the ICMP errors for each.
func (b *bed) build(p packet) frame {
	b.sent++
	p.port, p.ttl, p.protocol = cmp.Or(p.port, 1), cmp.Or(p.ttl, 64), cmp.Or(p.protocol, unix.IPPROTO_UDP)
	if !p.from.IsValid() {
		from := remote(familyOf(p.to), p.port).Addr().AsSlice()
		big.PutUint16(from[len(from)-2:], uint16(b.sent))
		p.from, _ = netip.AddrFromSlice(from)
	}
	addresses := append(p.from.AsSlice(), p.to.AsSlice()...)
	headers := map[dp.Family]int{dp.IPv4: 20, dp.IPv6: 40}[familyOf(p.to)] + len(p.extra)

	body := big.AppendUint16(big.AppendUint16(nil, cmp.Or(p.fromPort, 4000)), cmp.Or(p.toPort, 5000))
	body = append(body, 0, 0, 0, 0)
	sumAt := 6
	if p.protocol == unix.IPPROTO_TCP {
		body, sumAt = append(body, 0, 0, 0, 0, 5<<4, 0x02, 0xff, 0xff, 0, 0, 0, 0), 16
	}
	body = big.AppendUint32(append(body, stamp...), uint32(b.sent))
	body = append(body, make([]byte, max(0, p.size-headers-len(body)))...)
	if p.protocol == unix.IPPROTO_UDP {
		big.PutUint16(body[4:], uint16(len(body)))
	}
	pseudo := big.AppendUint16(append(bytes.Clone(addresses), 0, p.protocol), uint16(len(body)))
	big.PutUint16(body[sumAt:], cmp.Or(checksum(append(pseudo, body...)), 0xffff))

	to, from := routerMAC(p.port), hostMAC(p.port, 2)
	data := slices.Concat(to[:], from[:])
	if p.to.Is4() {
		data = big.AppendUint16(append(data, 0x08, 0, 0x40|byte(headers/4), 0), uint16(headers+len(body)))
		data = append(big.AppendUint16(big.AppendUint16(data, uint16(b.sent)), p.fragment), p.ttl, p.protocol, 0, 0)
		data = append(append(data, addresses...), p.extra...)
		big.PutUint16(data[24:], checksum(data[14:]))
	} else {
		if p.extra == nil {
			p.next = p.protocol
		}
		data = big.AppendUint16(append(data, 0x86, 0xdd, 0x60, 0, 0, 0), uint16(len(p.extra)+len(body)))
		data = append(append(append(data, p.next, p.ttl), addresses...), p.extra...)
	}
	data = append(data, body...)
	if p.tamper != nil {
		data = p.tamper(data)
	}
	return frame{p.port, data}
}

// number finds which test packet a frame is, or quotes. It is 0 for no packet.
func (f frame) number() int {
	if _, rest, ok := bytes.Cut(f.data, []byte(stamp)); ok && len(rest) >= 4 {
		return int(big.Uint32(rest))
	}
	return 0
}

func (f frame) isIPv4() bool { return big.Uint16(f.data[12:]) == unix.ETH_P_IP }

func (f frame) isICMP() bool {
	if f.isIPv4() {
		return f.data[23] == unix.IPPROTO_ICMP
	}
	return f.data[20] == unix.IPPROTO_ICMPV6
}

func (f frame) String() string {
	s := fmt.Sprintf("port %d, %d bytes:", f.port, len(f.data))
	for _, layer := range gopacket.NewPacket(f.data, layers.LayerTypeEthernet, gopacket.Default).Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			s += fmt.Sprintf(" %s > %s", l.SrcMAC, l.DstMAC)
		case *layers.IPv4:
			s += fmt.Sprintf(" %s > %s ttl %d", l.SrcIP, l.DstIP, l.TTL)
		case *layers.IPv6:
			s += fmt.Sprintf(" %s > %s ttl %d", l.SrcIP, l.DstIP, l.HopLimit)
		case *layers.ICMPv4:
			s += " " + l.TypeCode.String()
		case *layers.ICMPv6:
			s += " " + l.TypeCode.String()
		}
	}
	return s
}
