package probe

import (
	"bytes"
	"encoding/binary"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const bgpHeader = 19

var bgpMarker = bytes.Repeat([]byte{0xff}, 16)

// bgpReader follows each direction of each session, from wherever the capture
// finds it.
type bgpReader map[[2]gopacket.Flow]*bgpStream

type bgpStream struct {
	next    uint32
	pending []byte
	// early holds segments that came before their turn, by sequence number.
	early map[uint32][]byte
}

func (r bgpReader) read(ip gopacket.Flow, tcp *layers.TCP) (kinds []Kind) {
	key := [2]gopacket.Flow{ip, tcp.TransportFlow()}
	if len(tcp.Payload) > 0 {
		if r[key] == nil {
			r[key] = &bgpStream{next: tcp.Seq, early: map[uint32][]byte{}}
		}
		r[key].add(tcp.Seq, tcp.Payload)
		kinds = r[key].messages()
	}
	switch {
	case tcp.RST:
		return append(kinds, TCPReset)
	case tcp.FIN:
		return append(kinds, TCPClose)
	case tcp.SYN:
		delete(r, key)
		return append(kinds, TCPOpen)
	}
	return kinds
}

func (s *bgpStream) add(seq uint32, data []byte) {
	if len(data) > len(s.early[seq]) {
		s.early[seq] = data
	}
	for progress := true; progress; {
		progress = false
		for seq, data := range s.early {
			overlap := int(int32(s.next - seq))
			if overlap < 0 {
				continue
			}
			delete(s.early, seq)
			if overlap < len(data) {
				s.pending = append(s.pending, data[overlap:]...)
				s.next += uint32(len(data) - overlap)
				progress = true
			}
		}
	}
}

func (s *bgpStream) messages() (kinds []Kind) {
	const update, notification, keepalive, lastType = 2, 3, 4, 6
	for len(s.pending) >= bgpHeader {
		length, kind := int(binary.BigEndian.Uint16(s.pending[16:])), s.pending[18]
		// A message that ends in 0xff makes the next marker seem to start early,
		// with a length of 0xff00 or more.
		if !bytes.HasPrefix(s.pending, bgpMarker) || length < bgpHeader || length >= 0xff00 || kind > lastType {
			s.pending = s.pending[1:]
			continue
		}
		if len(s.pending) < length {
			break
		}
		switch kind {
		case update:
			kinds = append(kinds, BGPUpdate)
			if withdraws(s.pending[bgpHeader:length]) {
				kinds = append(kinds, BGPWithdrawal)
			}
		case notification:
			kinds = append(kinds, BGPNotification)
		case keepalive:
			kinds = append(kinds, BGPKeepalive)
		}
		s.pending = s.pending[length:]
	}
	return kinds
}

// withdraws reads the body of an UPDATE (RFC 4271 4.3, RFC 4760 4).
func withdraws(body []byte) bool {
	const extendedLength, mpUnreach, familySize = 0x10, 15, 3
	if len(body) < 4 {
		return false
	}
	if binary.BigEndian.Uint16(body) > 0 {
		return true
	}
	attrs := body[4:min(4+int(binary.BigEndian.Uint16(body[2:])), len(body))]
	for len(attrs) >= 4 {
		header, length := 3, int(attrs[2])
		if attrs[0]&extendedLength != 0 {
			header, length = 4, int(binary.BigEndian.Uint16(attrs[2:]))
		}
		// With a family and no prefix, it only marks the end of the table.
		if attrs[1] == mpUnreach && length > familySize {
			return true
		}
		attrs = attrs[min(header+length, len(attrs)):]
	}
	return false
}
