package standin

import (
	"bytes"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

const (
	arpSize    = 28
	arpRequest = "\x00\x01\x08\x00\x06\x04\x00\x01"
	arpReply   = "\x00\x01\x08\x00\x06\x04\x00\x02"

	// RFC 4861.
	neighbourSolicitation  = 135
	neighbourAdvertisement = 136
	flagRouter             = 0x80
	flagSolicited          = 0x40
	flagOverride           = 0x20
	optionTargetMAC        = 2
)

// neighbourReply answers ARP or ND for one of a port's addresses, or returns nil.
func neighbourReply(at *port, p packet) []byte {
	b := p.payload
	switch {
	case p.etherType == unix.ETH_P_ARP && len(b) >= arpSize && bytes.HasPrefix(b, []byte(arpRequest)):
		asker, target := addressAt(b[14:], 4), addressAt(b[24:], 4)
		if asker != target && slices.Contains(at.Addresses, target) {
			return slices.Concat(b[8:14], at.MAC, p.frame[12:14], []byte(arpReply), at.MAC, b[24:28], b[8:18])
		}
	case p.from.Is6() && p.proto == unix.IPPROTO_ICMPV6 && p.hops == maxHops &&
		len(b) >= 24 && b[0] == neighbourSolicitation && b[1] == 0:
		if target := addressAt(b[8:], 16); slices.Contains(at.Addresses, target) {
			return advertisement(at, p, target)
		}
	}
	return nil
}

func advertisement(at *port, p packet, target netip.Addr) []byte {
	to, toMAC, flags := p.from, p.fromMAC(), byte(flagRouter|flagSolicited|flagOverride)
	if to.IsUnspecified() { // somebody is about to take the address
		to, toMAC, flags = netip.IPv6LinkLocalAllNodes(), []byte{0x33, 0x33, 0, 0, 0, 1}, flags&^flagSolicited
	}
	message := slices.Concat([]byte{neighbourAdvertisement, 0, 0, 0, flags, 0, 0, 0}, target.AsSlice(), []byte{optionTargetMAC, 1}, at.MAC)
	be.PutUint16(message[2:], transportChecksum(target, to, unix.IPPROTO_ICMPV6, message))
	header := []byte{0x60, 0, 0, 0, 0, byte(len(message)), unix.IPPROTO_ICMPV6, maxHops}
	return slices.Concat(toMAC, at.MAC, p.frame[12:14], header, target.AsSlice(), to.AsSlice(), message)
}
