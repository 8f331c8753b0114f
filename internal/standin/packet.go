package standin

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

var be = binary.BigEndian

const (
	ethernetSize = 14
	ipv4Size     = 20
	ipv6Size     = 40
	udpSize      = 8

	maxLLCLength      = 1500
	etherTypeJumboLLC = 0x8870
	ipv4Fragment      = 0x3fff
	maxHops           = 255
)

// packet is a frame taken apart. Its slices share the frame's bytes.
type packet struct {
	frame     []byte
	etherType uint16 // unix.ETH_P_802_2 for LLC

	from, to netip.Addr
	hops     uint8
	proto    uint8

	transport        []byte // all that follows the IP header
	fromPort, toPort uint16
	payload          []byte // all that follows the last header understood
}

func parse(frame []byte) (packet, bool) {
	if len(frame) < ethernetSize {
		return packet{}, false
	}
	p := packet{frame: frame, etherType: be.Uint16(frame[12:]), payload: frame[ethernetSize:]}
	ok := true
	switch {
	case p.etherType == unix.ETH_P_IP:
		ok = p.parseIPv4()
	case p.etherType == unix.ETH_P_IPV6:
		ok = p.parseIPv6()
	case p.etherType <= maxLLCLength || p.etherType == etherTypeJumboLLC:
		p.etherType = unix.ETH_P_802_2
	}
	return p, ok
}

func (p *packet) parseIPv4() bool {
	b := p.payload
	if len(b) < ipv4Size || b[0]>>4 != 4 || be.Uint16(b[6:])&ipv4Fragment != 0 {
		return false
	}
	p.hops, p.proto = b[8], b[9]
	p.from, p.to = addressAt(b[12:], 4), addressAt(b[16:], 4)
	header := int(b[0]&0xf) * 4
	return header >= ipv4Size && p.parseTransport(header, int(be.Uint16(b[2:])))
}

func (p *packet) parseIPv6() bool {
	b := p.payload
	if len(b) < ipv6Size || b[0]>>4 != 6 {
		return false
	}
	p.proto, p.hops = b[6], b[7]
	p.from, p.to = addressAt(b[8:], 16), addressAt(b[24:], 16)
	return p.parseTransport(ipv6Size, ipv6Size+int(be.Uint16(b[4:])))
}

func (p *packet) parseTransport(start, end int) bool {
	if p.proto == unix.IPPROTO_TCP { // the filter cuts it short
		end = min(end, len(p.payload))
	}
	if start > end || end > len(p.payload) {
		return false
	}
	b := p.payload[start:end]
	p.transport, p.payload = b, b

	header := udpSize
	switch p.proto {
	case unix.IPPROTO_UDP:
	case unix.IPPROTO_TCP:
		if len(b) < 20 {
			return false
		}
		header = int(b[12]>>4) * 4
	default:
		return true
	}
	if len(b) < header {
		return false
	}
	p.fromPort, p.toPort, p.payload = be.Uint16(b), be.Uint16(b[2:]), b[header:]
	return true
}

func addressAt(b []byte, size int) netip.Addr {
	a, _ := netip.AddrFromSlice(b[:size])
	return a
}

func (p packet) isUDP(port uint16) bool { return p.proto == unix.IPPROTO_UDP && p.toPort == port }
func (p packet) toMAC() []byte          { return p.frame[:6] }
func (p packet) fromMAC() []byte        { return p.frame[6:12] }
func (p packet) isMulticast() bool      { return p.frame[0]&1 != 0 }

func (p packet) clone() packet {
	c, _ := parse(slices.Clone(p.frame))
	return c
}

// sumUDP fills in the UDP checksum. A packet seen on a veth has only half of
// it, as the rest is left to a NIC.
func (p packet) sumUDP() {
	be.PutUint16(p.transport[6:], 0)
	sum := transportChecksum(p.from, p.to, p.proto, p.transport)
	if sum == 0 {
		sum = 0xffff
	}
	be.PutUint16(p.transport[6:], sum)
}

func transportChecksum(from, to netip.Addr, proto uint8, b []byte) uint16 {
	return checksum(from.AsSlice(), to.AsSlice(), be.AppendUint16([]byte{0, proto}, uint16(len(b))), b)
}

// checksum is that of RFC 1071. Only the last part may be of odd length.
func checksum(parts ...[]byte) uint16 {
	var sum uint64
	for _, part := range parts {
		for i, b := range part {
			sum += uint64(b) << (8 * (1 - i%2))
		}
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	return ^uint16(sum)
}

// options yields the options in b, whose types and lengths take width bytes each.
func options(b []byte, width int) func(yield func(int, []byte) bool) {
	number := func(b []byte) int {
		if width == 1 {
			return int(b[0])
		}
		return int(be.Uint16(b))
	}
	return func(yield func(int, []byte) bool) {
		for len(b) >= 2*width {
			end := 2*width + number(b[width:])
			if end > len(b) || !yield(number(b), b[2*width:end]) {
				return
			}
			b = b[end:]
		}
	}
}
