package hypervisor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"github.com/vroom-net/vroom/internal/nftables"
	"github.com/vroom-net/vroom/internal/rtnl"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// partBytes keeps each message far below gRPC's limit.
const partBytes = 256 << 10

func encodeRound(r *round, send func(*vroomv1.StreamStateRequest) error) error {
	part := &vroomv1.StreamStateRequest{AllObjects: r.allObjects, AllRoutes: r.allRoutes}
	var block *vroomv1.RouteBlock
	size := 0
	added := func(n int) error {
		if size += n; size < partBytes {
			return nil
		}
		full := part
		part, block, size = new(vroomv1.StreamStateRequest), nil, 0
		return send(full)
	}
	for k, v := range r.objects {
		part.Objects = append(part.Objects, &vroomv1.StateObject{Kind: k.kind, Id: k.id, Address: k.ip.AsSlice(), Records: []byte(v)})
		if err := added(32 + len(v)); err != nil {
			return err
		}
	}
	numbers := map[*routeSet]uint32{nil: 0}
	for key, set := range r.routes.all() {
		number, known := numbers[set]
		if !known {
			number = uint32(len(numbers))
			numbers[set] = number
			part.RouteSets = append(part.RouteSets, []byte(set.records))
			size += len(set.records)
		}
		if block == nil || block.Table != key.table || block.Ipv6 != key.ipv6 {
			block = &vroomv1.RouteBlock{Table: key.table, Ipv6: key.ipv6}
			part.Routes = append(part.Routes, block)
			size += 16
		}
		address, n := key.bytes(), (int(key.bits)+7)/8
		block.Prefixes = append(append(block.Prefixes, key.bits), address[:n]...)
		block.Sets = append(block.Sets, number)
		if err := added(n + 4); err != nil {
			return err
		}
	}
	part.Last = true
	return send(part)
}

// A decoder puts a round together, and checks all that sinks take for granted.
type decoder struct {
	round round
	sets  []*routeSet
	last  routeKey
}

func (d *decoder) add(part *vroomv1.StreamStateRequest) error {
	if d.round.objects == nil {
		d.round = round{allObjects: part.GetAllObjects(), allRoutes: part.GetAllRoutes(), objects: objects{}}
		d.sets = []*routeSet{nil}
	}
	for _, o := range part.GetObjects() {
		ip, _ := netip.AddrFromSlice(o.GetAddress())
		k, v := objectKey{o.GetKind(), o.GetId(), ip}, records(o.GetRecords())
		if err := checkObject(k, v); err != nil {
			return fmt.Errorf("%s %d: %w", k.kind, k.id, err)
		}
		d.round.objects[k] = v
	}
	for _, b := range part.GetRouteSets() {
		set, err := intern(b)
		if err != nil {
			return fmt.Errorf("route set %d: %w", len(d.sets), err)
		}
		d.sets = append(d.sets, set)
	}
	for _, block := range part.GetRoutes() {
		if err := d.addBlock(block); err != nil {
			return fmt.Errorf("table %d: %w", block.GetTable(), err)
		}
	}
	return nil
}

func checkObject(k objectKey, v records) (err error) {
	switch k.kind {
	case kindLink:
		_, err = parseRecords[link](v)
	case kindAddresses:
		_, err = parseRecords[rtnl.Address](v)
	case kindNeighbour:
		_, err = parseRecords[rtnl.Neighbour](v)
	case kindNextHop:
		_, err = parseRecords[rtnl.NextHop](v)
	case kindRules:
		_, err = parseRecords[rule](v)
	case kindNftables:
		_, err = parseRecords[nftables.Request](v)
	case kindDetours:
	case kindLabel:
		_, err = parseRecords[label](v)
	default:
		err = errors.New("unknown kind of object; run the same version of vroom on both hosts")
	}
	return err
}

func (d *decoder) addBlock(block *vroomv1.RouteBlock) error {
	b := block.GetPrefixes()
	for _, number := range block.GetSets() {
		if len(b) == 0 || len(b) <= (int(b[0])+7)/8 || b[0] > 128 || b[0] > 32 && !block.GetIpv6() {
			return errors.New("a prefix is too long or cut short")
		}
		if uint64(number) >= uint64(len(d.sets)) {
			return fmt.Errorf("route set %d was never sent", number)
		}
		var a [16]byte
		n := copy(a[:], b[1:1+(int(b[0])+7)/8])
		key := routeKey{binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(a[8:]), block.GetTable(), b[0], block.GetIpv6()}
		if d.round.routes.len() > 0 && d.last.compare(key) >= 0 {
			return fmt.Errorf("%s is out of order", key.prefix())
		}
		d.round.routes.put(key, d.sets[number])
		d.last, b = key, b[1+n:]
	}
	return nil
}

func (d *decoder) finish() *round {
	r := d.round
	*d = decoder{}
	return &r
}
