package bgpfeed

import "net/netip"

// update is the unicast prefixes of a received UPDATE.
type update struct {
	announced, withdrawn []netip.Prefix
	malformed            bool
}

func parseUpdate(body []byte) (update, error) {
	var u update
	withdrawn, rest := u.cut(body, 2)
	attributes, announced := u.cut(rest, 2)
	u.withdrawn = u.prefixes(nil, withdrawn, afiIPv4)
	u.announced = u.prefixes(nil, announced, afiIPv4)
	for len(attributes) >= 2 {
		flags, kind := attributes[0], attributes[1]
		var value []byte
		if flags&flagLongValue != 0 {
			value, attributes = u.cut(attributes[2:], 2)
		} else {
			value, attributes = u.cut(attributes[2:], 1)
		}
		if len(value) < 3 || value[2] != safiUnicast {
			continue
		}
		switch afi := be.Uint16(value); kind {
		case attrUnreach:
			u.withdrawn = u.prefixes(u.withdrawn, value[3:], afi)
		case attrReach:
			// After the next hop comes a reserved byte, which reads as an empty field.
			_, rest := u.cut(value[3:], 1)
			_, rest = u.cut(rest, 1)
			u.announced = u.prefixes(u.announced, rest, afi)
		}
	}
	if u.malformed || len(attributes) > 0 {
		return update{}, errMalformed
	}
	return u, nil
}

// cut splits off a field that begins with its length, in width bytes.
func (u *update) cut(b []byte, width int) (field, rest []byte) {
	length := 0
	for _, digit := range b[:min(width, len(b))] {
		length = length<<8 | int(digit)
	}
	if len(b) < width+length {
		u.malformed = true
		return nil, nil
	}
	return b[width : width+length], b[width+length:]
}

func (u *update) prefixes(list []netip.Prefix, b []byte, afi uint16) []netip.Prefix {
	size := 16
	if afi == afiIPv4 {
		size = 4
	}
	for len(b) > 0 {
		bits := int(b[0])
		used := (bits + 7) / 8
		if used > size || used >= len(b) {
			u.malformed = true
			break
		}
		var raw [16]byte
		copy(raw[:], b[1:1+used])
		addr, _ := netip.AddrFromSlice(raw[:size])
		list, b = append(list, netip.PrefixFrom(addr, bits).Masked()), b[1+used:]
	}
	return list
}
