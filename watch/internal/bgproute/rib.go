package bgproute

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vroom-net/vroom/watch/internal/engine"
)

// A RIB holds all of a router's routes, for a feed that does not say which is best.
type RIB map[engine.Key][]Candidate

// A Source is a peer, as the last steps of the decision process see it.
type Source struct{ ID, Address netip.Addr }

// A Candidate is one of a prefix's routes. Its key is Source and ID.
type Candidate struct {
	Source *Source
	Route  engine.Route
	ID     uint32
	// Epoch is the feed's to use.
	Epoch uint32
}

// Put withdraws the candidate if it has no route. It returns the one replaced, if any.
func (r RIB) Put(k engine.Key, c Candidate) (old Candidate) {
	list := r[k]
	if i := slices.IndexFunc(list, func(o Candidate) bool { return o.Source == c.Source && o.ID == c.ID }); i >= 0 {
		old = list[i]
		list = slices.Delete(list, i, i+1)
	}
	if c.Route.Path != nil {
		list = append(list, c)
	}
	r.set(k, list)
	return old
}

func (r RIB) set(k engine.Key, list []Candidate) {
	if len(list) == 0 {
		delete(r, k)
	} else {
		r[k] = list
	}
}

// Remove withdraws the candidates that match, and tells changed of each prefix
// that had one.
func (r RIB) Remove(match func(engine.Key, Candidate) bool, changed func(engine.Key, engine.Route)) {
	for k, list := range r {
		if left := slices.DeleteFunc(list, func(c Candidate) bool { return match(k, c) }); len(left) < len(list) {
			r.set(k, left)
			changed(k, r.Best(k))
		}
	}
}

// Best follows RFC 4271, 9.1.2.2, but knows no IGP costs.
func (r RIB) Best(k engine.Key) engine.Route {
	var best *Candidate
	list := r[k]
	for i := range list {
		// MEDs put routes in no total order, so those that they beat go first.
		c := &list[i]
		beaten := slices.ContainsFunc(list, func(o Candidate) bool { return o.Route.Path.Rank.Compare(c.Route.Path.Rank) > 0 })
		if !beaten && (best == nil || c.winsTie(best)) {
			best = c
		}
	}
	if best == nil {
		return engine.Route{}
	}
	return best.Route
}

func (c *Candidate) winsTie(o *Candidate) bool {
	if c.Route.Path.Internal != o.Route.Path.Internal {
		return o.Route.Path.Internal
	}
	return cmp.Or(c.Source.ID.Compare(o.Source.ID), c.Source.Address.Compare(o.Source.Address), cmp.Compare(c.ID, o.ID)) < 0
}
