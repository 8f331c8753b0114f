package inventory

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/graphfile"
)

func (inv *Inventory) readTopology() error {
	node, topology := inv.root.Key("topology"), inv.file.Topology
	if !node.Exists() {
		return nil
	}
	if topology.File == "" {
		return node.Errorf("topology needs a file")
	}
	path := topology.File
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(inv.path), path)
	}
	g, err := graphfile.Read(path)
	if err != nil {
		return node.Key("file").Errorf("%w", err)
	}
	inv.warnings = append(inv.warnings, g.Notes...)
	for _, n := range g.Nodes {
		inv.sites = append(inv.sites, n.Name)
	}
	for _, e := range g.Edges {
		inv.links = append(inv.links, model.Link{
			A: inv.sites[e.From], B: inv.sites[e.To], Capacity: cmp.Or(float64(e.Capacity), float64(topology.Capacity)), Delay: e.Delay(),
		})
	}
	return nil
}

func pair(a, b string) [2]string { return [2]string{min(a, b), max(a, b)} }

// readLinks lets each entry add to the next link of the topology with the same
// ends, and makes a new link of it if there is none.
func (inv *Inventory) readLinks() error {
	unclaimed := map[[2]string][]int{}
	for i, l := range inv.links {
		unclaimed[pair(l.A, l.B)] = append(unclaimed[pair(l.A, l.B)], i)
	}
	taken := map[string]bool{}
	for i, entry := range inv.file.Links {
		node := inv.root.Key("links").Index(i)
		if err := checkEnds(node, entry.Between); err != nil {
			return err
		}
		if entry.Delay < 0 {
			return node.Key("delay").Errorf("delay cannot be negative")
		}
		if entry.Name != "" && taken[entry.Name] {
			return node.Errorf("the link %s is listed twice", entry.Name)
		}
		taken[entry.Name] = true
		ends, at := pair(entry.Between[0], entry.Between[1]), len(inv.links)
		if same := unclaimed[ends]; len(same) > 0 {
			at, unclaimed[ends] = same[0], same[1:]
		} else {
			inv.links = append(inv.links, model.Link{A: entry.Between[0], B: entry.Between[1]})
		}
		l := &inv.links[at]
		l.Name, l.Metric, l.Risks = entry.Name, float64(entry.Metric), slices.Compact(slices.Sorted(slices.Values(entry.Risks)))
		l.Capacity, l.Delay = cmp.Or(float64(entry.Capacity), l.Capacity), cmp.Or(entry.Delay, l.Delay)
	}
	inv.finishLinks(taken)
	return nil
}

// finishLinks names the links that have no name, and notes what they reach.
func (inv *Inventory) finishLinks(taken map[string]bool) {
	unlimited := 0
	inv.reached = map[string]bool{}
	for i := range inv.links {
		l := &inv.links[i]
		inv.reached[l.A], inv.reached[l.B] = true, true
		if l.Capacity == 0 {
			unlimited++
		}
		if l.Name != "" {
			continue
		}
		l.Name = l.A + "/" + l.B
		for n := 2; taken[l.Name]; n++ {
			l.Name = fmt.Sprintf("%s/%s/%d", l.A, l.B, n)
		}
		taken[l.Name] = true
	}
	for _, h := range inv.file.Hosts {
		if site := h.or(inv.file.HostDefaults).Site; site != "" && inv.reached[h.Name] {
			inv.reached[site] = true
		}
	}
	if unlimited > 0 {
		inv.warn("%s gives no capacity for %d of its %d links, so plans take them to carry anything", inv.path, unlimited, len(inv.links))
	}
}
