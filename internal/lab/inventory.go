package lab

import (
	"time"

	"github.com/vroom-net/vroom/internal/bitrate"
	"github.com/vroom-net/vroom/internal/lab/internal/topology"
)

const inventoryFile = "inventory.yaml"

// inventory has the keys of the fleet's inventory that a lab can fill in.
type inventory struct {
	Version     int
	Hosts       []inventoryHost
	Links       []inventoryLink `yaml:",omitempty"`
	Pseudowires []inventoryLink `yaml:",omitempty"`
}

type inventoryHost struct {
	Name         string
	Site, Uplink string `yaml:",omitempty"`
}

type inventoryLink struct {
	Between  [2]string     `yaml:",flow"`
	Capacity string        `yaml:",omitempty"`
	Delay    time.Duration `yaml:",omitempty"`
	Metric   int           `yaml:",omitempty"`
}

// inventory describes the network that a graph's lab stands for. The real
// underlay is one switch, which delays nothing.
func (p *plan) inventory(underlayRate uint64) inventory {
	known := func(rate bitrate.Rate) string {
		if rate == 0 {
			return ""
		}
		return rate.String()
	}
	inv := inventory{Version: 1}
	for _, host := range p.hosts {
		inv.Hosts = append(inv.Hosts, inventoryHost{host, p.siteOf(host), known(bitrate.Rate(underlayRate))})
	}
	if p.Sites == nil {
		return inv
	}
	for i, e := range p.Sites.Edges {
		sites := [2]string{p.Sites.Nodes[e.From].Name, p.Sites.Nodes[e.To].Name}
		routers := [2]string{p.Nodes[e.From].Name, p.Nodes[e.To].Name}
		inv.Links = append(inv.Links, inventoryLink{Between: sites, Capacity: known(e.Capacity), Delay: e.Delay()})
		inv.Pseudowires = append(inv.Pseudowires, inventoryLink{Between: routers, Metric: p.Links[i].Cost})
	}
	return inv
}

// siteOf puts a host where the router with most links among its own is.
func (p *plan) siteOf(host string) string {
	if p.Sites == nil {
		return ""
	}
	site, most := p.SpareSite, -1
	for i, n := range p.Nodes {
		if links := len(p.specs[n].GetPorts()); n.Role == topology.Router && p.home[n] == host && links > most {
			site, most = i, links
		}
	}
	return p.Sites.Nodes[site].Name
}
