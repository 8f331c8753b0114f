package risk

import "slices"

// Nowhere is the host of a router that is not placed. No failure touches it.
const Nowhere = -1

// Tracker knows which routers each single failure cuts off, while routers move.
// A router that survives is cut off if its group falls apart and its own piece
// is not larger than each other, or if it is parted from one of its cables.
type Tracker struct {
	// Exposure has for each router the number of failures that cut it off, and
	// Total their sum. They are those of the last Settle.
	Exposure []int
	Total    int
	// Excess sums how far Exposure is above what Hold found.
	Excess int

	network *Network
	cutter  *cutter
	at      []int
	on      [][]int
	cut     [][]int // by failure
	held    []int
	stale   []int
	isStale []bool
}

// Cuts returns a tracker whose groups are the connected parts of the network.
func (n *Network) Cuts() *Tracker {
	labels := n.Overlay.Components()
	groups := make([]int, len(n.Overlay.Edges))
	for i, e := range n.Overlay.Edges {
		groups[i] = labels[e.A]
	}
	return n.track(newCutter(n, groups, 0))
}

// AvoidableCuts returns a tracker whose groups are the network's blocks. So it
// leaves out the cuts that the loss of one router makes wherever that runs.
func (n *Network) AvoidableCuts() *Tracker { return n.track(newCutter(n, n.Overlay.Blocks(), 1)) }

func (n *Network) track(c *cutter) *Tracker {
	t := &Tracker{
		Exposure: make([]int, len(n.At)), network: n, cutter: c, at: slices.Clone(n.At), on: make([][]int, len(n.takers)),
		cut: make([][]int, len(n.Failures)), isStale: make([]bool, len(n.Failures)),
	}
	for router, host := range t.at {
		t.on[host] = append(t.on[host], router)
	}
	for failure := range n.Failures {
		t.touch(failure)
	}
	t.Settle()
	return t
}

// Hold makes the present exposure the measure of Excess.
func (t *Tracker) Hold() { t.held, t.Excess = slices.Clone(t.Exposure), 0 }

// CutBy lists the routers that a failure cuts off. The list lasts until the next Settle.
func (t *Tracker) CutBy(failure int) []int { return t.cut[failure] }

// Taken counts the routers that a failure takes down.
func (t *Tracker) Taken(failure int) (routers int) {
	for _, host := range t.network.Failures[failure].Hosts {
		routers += len(t.on[host])
	}
	return routers
}

// Fatal reports whether a failure is a single point of failure: it cuts off a
// router, or is that of a host with more than a Crowd.
func (t *Tracker) Fatal(failure int) bool {
	return len(t.cut[failure]) > 0 || failure < len(t.on) && len(t.on[failure]) > t.network.Crowd()
}

// Move puts a router on a host, or Nowhere.
func (t *Tracker) Move(router, to int) {
	from := t.at[router]
	if from == to {
		return
	}
	t.at[router] = to
	var before, after []int
	if from != Nowhere {
		i := slices.Index(t.on[from], router)
		t.on[from], before = slices.Delete(t.on[from], i, i+1), t.network.takers[from]
	}
	if to != Nowhere {
		t.on[to], after = append(t.on[to], router), t.network.takers[to]
	}
	for _, lists := range [][2][]int{{before, after}, {after, before}} {
		for _, failure := range lists[0] {
			if !slices.Contains(lists[1], failure) {
				t.touch(failure)
			}
		}
	}
	for _, failure := range t.network.splitter {
		if !t.isStale[failure] && t.rewires(failure, router, from, to) {
			t.touch(failure)
		}
	}
}

// rewires reports whether a move changes which of the router's links a failure breaks.
func (t *Tracker) rewires(failure, router, from, to int) bool {
	split := t.network.splits[failure]
	for _, hop := range t.network.Overlay.Hops[router] {
		if hop.To < len(t.at) && parted(split, from, t.at[hop.To]) != parted(split, to, t.at[hop.To]) {
			return true
		}
	}
	return t.network.unplugged(split, router, from) != t.network.unplugged(split, router, to)
}

func (t *Tracker) touch(failure int) {
	if !t.isStale[failure] {
		t.isStale[failure], t.stale = true, append(t.stale, failure)
	}
}

// Settle works out again the failures that moves have had a bearing on.
func (t *Tracker) Settle() {
	for _, failure := range t.stale {
		t.isStale[failure] = false
		t.count(t.cut[failure], -1)
		t.cut[failure] = t.cutter.cut(t.cut[failure][:0], failure, t.at, t.on)
		t.count(t.cut[failure], 1)
	}
	t.stale = t.stale[:0]
}

func (t *Tracker) count(routers []int, change int) {
	for _, router := range routers {
		old := t.Exposure[router]
		t.Exposure[router] += change
		t.Total += change
		if t.held != nil && max(old, old+change) > t.held[router] {
			t.Excess += change
		}
	}
}
