package bgpfeed

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"
)

// From RFC 4271, 4760 and 6793.
const (
	markerLen  = 16
	headerLen  = markerLen + 3
	maxMessage = 4096

	typeOpen         = 1
	typeUpdate       = 2
	typeNotification = 3
	typeKeepalive    = 4

	parameterCapabilities = 2
	capabilityFamily      = 1
	capabilityRestart     = 64
	capabilityWideAS      = 65
	transitionAS          = 23456

	attrOrigin    = 1
	attrASPath    = 2
	attrNextHop   = 3
	attrReach     = 14
	attrUnreach   = 15
	flagOptional  = 0x80
	flagTransit   = 0x40
	flagLongValue = 0x10
	asSequence    = 2

	afiIPv4     = 1
	afiIPv6     = 2
	safiUnicast = 1
)

var (
	be           = binary.BigEndian
	marker       = bytes.Repeat([]byte{0xff}, markerLen)
	errMalformed = errors.New("the peer sent a malformed message")
)

func appendMessage(b []byte, kind byte, body []byte) []byte {
	b = be.AppendUint16(append(b, marker...), uint16(headerLen+len(body)))
	return append(append(b, kind), body...)
}

// readMessage returns a notification as an error.
func readMessage(r io.Reader) (kind byte, body []byte, err error) {
	var header [headerLen]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	length := int(be.Uint16(header[markerLen:]))
	if !bytes.HasPrefix(header[:], marker) || length < headerLen || length > maxMessage {
		return 0, nil, errMalformed
	}
	kind, body = header[headerLen-1], make([]byte, length-headerLen)
	if _, err := io.ReadFull(r, body); err != nil {
		return 0, nil, err
	}
	if kind == typeNotification && len(body) >= 2 {
		return 0, nil, fmt.Errorf("the peer sent notification %d/%d", body[0], body[1])
	}
	return kind, body, nil
}

func openMessage(c Config) []byte {
	capabilities := []byte{capabilityFamily, 4, 0, afiIPv4, 0, safiUnicast}
	if c.NextHop6.IsValid() {
		capabilities = append(capabilities, capabilityFamily, 4, 0, afiIPv6, 0, safiUnicast)
	}
	if c.GracefulRestart {
		const seconds, forwardingKept = 120, 0x80
		capabilities = append(capabilities, capabilityRestart, 6, 0, seconds, 0, afiIPv4, safiUnicast, forwardingKept)
	}
	capabilities = be.AppendUint32(append(capabilities, capabilityWideAS, 4), c.AS)
	narrowAS := uint16(c.AS)
	if c.AS > 0xffff {
		narrowAS = transitionAS
	}
	body := be.AppendUint16([]byte{4}, narrowAS)
	body = be.AppendUint16(body, uint16(c.HoldTime/time.Second))
	body = append(body, c.NextHop4.AsSlice()...)
	body = append(body, byte(len(capabilities)+2), parameterCapabilities, byte(len(capabilities)))
	return appendMessage(nil, typeOpen, append(body, capabilities...))
}

func appendAttribute(b []byte, flags, kind byte, value []byte) []byte {
	if len(value) > 0xff {
		return append(be.AppendUint16(append(b, flags|flagLongValue, kind), uint16(len(value))), value...)
	}
	return append(append(b, flags, kind, byte(len(value))), value...)
}

func appendPrefixes(b []byte, prefixes []netip.Prefix) []byte {
	for _, p := range prefixes {
		b = append(append(b, byte(p.Bits())), p.Addr().AsSlice()[:(p.Bits()+7)/8]...)
	}
	return b
}

func appendUpdate(b, withdrawn, attributes, announced []byte) []byte {
	body := append(be.AppendUint16(nil, uint16(len(withdrawn))), withdrawn...)
	body = append(be.AppendUint16(body, uint16(len(attributes))), attributes...)
	return appendMessage(b, typeUpdate, append(body, announced...))
}

// appendAnnouncement takes a few prefixes of the next hop's family.
func appendAnnouncement(b []byte, prefixes []netip.Prefix, path []uint32, nextHop netip.Addr) []byte {
	sequence := []byte{asSequence, byte(len(path))}
	for _, as := range path {
		sequence = be.AppendUint32(sequence, as)
	}
	attributes := appendAttribute(nil, flagTransit, attrOrigin, []byte{0})
	attributes = appendAttribute(attributes, flagTransit, attrASPath, sequence)
	if nextHop.Is4() {
		return appendUpdate(b, nil, appendAttribute(attributes, flagTransit, attrNextHop, nextHop.AsSlice()), appendPrefixes(nil, prefixes))
	}
	reach := append(append([]byte{0, afiIPv6, safiUnicast, 16}, nextHop.AsSlice()...), 0)
	return appendUpdate(b, nil, appendAttribute(attributes, flagOptional, attrReach, appendPrefixes(reach, prefixes)), nil)
}

// appendWithdrawal takes a few prefixes of one family.
func appendWithdrawal(b []byte, prefixes []netip.Prefix) []byte {
	if prefixes[0].Addr().Is4() {
		return appendUpdate(b, appendPrefixes(nil, prefixes), nil, nil)
	}
	unreach := appendPrefixes([]byte{0, afiIPv6, safiUnicast}, prefixes)
	return appendUpdate(b, nil, appendAttribute(nil, flagOptional, attrUnreach, unreach), nil)
}
