package core

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/vroom-net/vroom/dataplane"
)

// state is what a backend holds only in a digested form. All of it is in the
// ledger too, written before the backend is told.
type state struct {
	links    map[uint32]dataplane.Link
	nextHops map[uint32]dataplane.NextHop
	rules    map[dataplane.Family]dataplane.Rules
	targets  map[TargetID]*target
	// ids finds a target by its key.
	ids map[string]TargetID
	// tooWide has the targets with more than MaxHops paths.
	tooWide map[TargetID]bool
}

func newState() state {
	return state{
		links:    map[uint32]dataplane.Link{},
		nextHops: map[uint32]dataplane.NextHop{},
		rules:    map[dataplane.Family]dataplane.Rules{dataplane.IPv4: DefaultRules(dataplane.IPv4), dataplane.IPv6: DefaultRules(dataplane.IPv6)},
		targets:  map[TargetID]*target{},
		ids:      map[string]TargetID{},
		tooWide:  map[TargetID]bool{},
	}
}

// A record is an entry of the ledger, in JSON. One field is set.
type record struct {
	Ports   []dataplane.Port   `json:",omitempty"`
	Link    *dataplane.Link    `json:",omitempty"`
	NextHop *dataplane.NextHop `json:",omitempty"`
	Rules   *dataplane.Rules   `json:",omitempty"`
	Target  *target            `json:",omitempty"`
}

// remember deletes the entry if r is nil.
func (p *plane) remember(kind string, key uint32, r *record) (err error) {
	var value []byte
	if r != nil {
		if value, err = json.Marshal(r); err != nil {
			return err
		}
	}
	return p.ledger.Put(fmt.Sprint(kind, " ", key), value)
}

// recall reads the ledger, and checks that it is about these ports.
func (p *plane) recall() error {
	var ports []dataplane.Port
	for _, port := range p.ports {
		ports = append(ports, port.Port)
	}
	for key, value := range p.ledger.All() {
		var r record
		if err := json.Unmarshal(value, &r); err != nil {
			return fmt.Errorf("read %q in its ledger: %w", key, err)
		}
		switch {
		case r.Link != nil:
			p.links[r.Link.Port] = *r.Link
		case r.NextHop != nil:
			p.nextHops[r.NextHop.ID] = *r.NextHop
		case r.Rules != nil:
			p.rules[r.Rules.Family] = *r.Rules
		case r.Target != nil:
			p.addTarget(r.Target)
		case !slices.EqualFunc(r.Ports, ports, samePort):
			return errors.New("it was made with other ports or ACLs; give it a new namespace")
		}
	}
	return p.remember("ports", 0, &record{Ports: ports})
}

func samePort(a, b dataplane.Port) bool {
	sameACL := slices.Equal(a.ACL, b.ACL)
	a.ACL, b.ACL = nil, nil
	return sameACL && reflect.DeepEqual(a, b)
}
