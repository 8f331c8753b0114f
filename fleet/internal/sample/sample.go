// Package sample makes up fleets for tests and benchmarks. The same seed gives
// the same fleet, and its routers start where they break no constraint.
package sample

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

const (
	mbit = 1e6
	gbit = 1e9
)

type maker struct {
	*rand.Rand
	*model.State
}

func newMaker(seed uint64) maker {
	m := maker{rand.New(rand.NewPCG(seed, 0)), &model.State{}}
	m.Time = time.Date(2026, time.March, 2, m.IntN(24), 0, 0, 0, time.UTC)
	return m
}

func (m maker) between(low, high int) int { return low + m.IntN(high-low+1) }

func (m maker) chance(p float64) bool { return m.Float64() < p }

func site(i int) string { return fmt.Sprint("s", i) }

// addHost makes a host of one of three sizes, for about so many routers.
func (m maker) addHost(at string, routers int) {
	size := []float64{0.75, 1, 1.5}[m.IntN(3)]
	room := size * float64(routers)
	idle := float64(m.between(150, 250)) * (0.4 + 0.6*size)
	h := model.Host{
		Name: fmt.Sprint("h", len(m.Hosts)), Site: at, Status: model.Up,
		MaxRouters: int(room*1.2) + 1, MaxRoutes: int64(room * 600e3), Memory: int64(room * 1.2e9), Throughput: room * 2 * gbit,
		IdleWatts: idle, PeakWatts: idle * (1.3 + m.Float64()/2),
	}
	night, day := float64(m.between(5, 10))/100, float64(m.between(10, 20))/100
	for hour := range 24 {
		if h.Prices = append(h.Prices, night); hour >= 7 && hour < 22 {
			h.Prices[hour] = day
		}
	}
	m.Hosts = append(m.Hosts, h)
}

func (m maker) addRouter(host int) *model.Router {
	routes := int64(m.between(10, 1000)) * 1000
	m.Routers = append(m.Routers, model.Router{
		Name: fmt.Sprint("r", len(m.Routers)), Host: m.Hosts[host].Name, Dataplane: "kernel",
		Routes: routes, Memory: routes*1000 + int64(m.between(50, 900))*1e6,
	})
	return &m.Routers[len(m.Routers)-1]
}

func (m maker) addLink(a, b string, capacity float64) *model.Link {
	m.Links = append(m.Links, model.Link{
		Name: fmt.Sprint("l", len(m.Links)), A: a, B: b, Capacity: capacity, Delay: time.Duration(m.between(1, 8)) * time.Millisecond,
	})
	return &m.Links[len(m.Links)-1]
}

func (m maker) addWire(a, b, mostMbit int) {
	if a == b {
		return
	}
	w := model.Wire{A: m.Routers[a].Name, B: m.Routers[b].Name, AB: float64(m.between(1, mostMbit)) * mbit, BA: float64(m.between(1, mostMbit)) * mbit}
	m.Routers[a].Traffic += w.BA
	m.Routers[b].Traffic += w.AB
	m.Wires = append(m.Wires, w)
}

// addCable ties a port to the router's host or, more often, to its site.
func (m maker) addCable(r *model.Router, h *model.Host, toHost float64) {
	c := model.Cable{Port: "eth9", Site: h.Site, In: float64(m.between(1, 300)) * mbit, Out: float64(m.between(1, 300)) * mbit}
	if m.chance(toHost) || h.Site == "" {
		c.Host, c.Site = h.Name, ""
	}
	r.Cables, r.Traffic = append(r.Cables, c), r.Traffic+c.In
}

// makeRoom enlarges the hosts that their routers would overfill.
func (m maker) makeRoom() {
	used := map[string]*model.Router{}
	count := map[string]int{}
	for _, r := range m.Routers {
		if used[r.Host] == nil {
			used[r.Host] = &model.Router{}
		}
		sum := used[r.Host]
		sum.Routes, sum.Memory, sum.Traffic = sum.Routes+r.Routes, sum.Memory+r.Memory, sum.Traffic+r.Traffic
		count[r.Host]++
	}
	for i := range m.Hosts {
		if h, sum := &m.Hosts[i], used[m.Hosts[i].Name]; sum != nil {
			h.MaxRouters, h.MaxRoutes, h.Memory = max(h.MaxRouters, count[h.Name]), max(h.MaxRoutes, sum.Routes), max(h.Memory, sum.Memory)
			h.Throughput = max(h.Throughput, 1.3*sum.Traffic)
		}
	}
}

// Small has 3 to 5 hosts on up to 3 sites, and so few routers that every
// placement can be tried. Each kind of constraint binds in some of them.
func Small(seed uint64) *model.State {
	m := newMaker(seed)
	hosts, sites := m.between(3, 5), m.between(1, 3)
	routers := m.between(5, map[int]int{3: 9, 4: 8, 5: 7}[hosts])
	for i := range hosts {
		m.addHost(site(i%sites), m.between(3, 5))
	}
	for i := range routers {
		host := m.IntN(hosts)
		r := m.addRouter(host)
		if m.chance(0.25) {
			m.addCable(r, &m.Hosts[host], 0.3)
		}
		if m.chance(0.2) {
			r.MaxStretch = new(time.Duration(m.between(0, 8)) * time.Millisecond)
		}
		if other := m.Routers[m.IntN(i+1)]; other.Host != r.Host && m.chance(0.25) {
			r.BackupFor, r.OtherSite = []string{other.Name}, m.Host(other.Host).Site != m.Hosts[host].Site && m.chance(0.3)
		}
		if host > 0 && m.chance(0.2) {
			r.Dataplane, m.Hosts[0].Backends = "xdp", []string{"kernel"}
		}
		m.addWire(i, m.IntN(max(1, i)), 500)
	}
	for range m.between(1, 4) {
		m.addWire(m.IntN(routers), m.IntN(routers), 500)
	}
	m.makeRoom()
	// No link can carry more at the start than all that crosses between sites.
	crossing := 100 * mbit
	for _, w := range m.Wires {
		if m.Host(m.Router(w.A).Host).Site != m.Host(m.Router(w.B).Host).Site {
			crossing += max(w.AB, w.BA)
		}
	}
	for i := range sites {
		if sites == 3 && (i > 0 || m.chance(0.7)) || sites == 2 && (i > 0 || m.chance(0.5)) {
			m.addLink(site(i), site((i+1)%sites), crossing*(1.25+m.Float64()))
		}
	}
	return m.State
}

// Rough is like Small, but may start with broken constraints, hosts that take
// no routers, unlike processors, shared segments and hosts that end links.
func Rough(seed uint64) *model.State {
	m := newMaker(^seed)
	m.State = Small(seed)
	if len(m.Links) > 0 && m.chance(0.5) {
		h := &m.Hosts[m.IntN(len(m.Hosts))]
		h.Transit = m.chance(0.5)
		m.addLink(h.Name, m.Links[0].A, 3*gbit)
		m.addLink(h.Name, m.Links[0].B, 3*gbit)
	}
	for i := range m.Links {
		l := &m.Links[i]
		l.Capacity *= 0.3 + m.Float64()
		if m.chance(0.5) {
			l.Risks, l.Metric = []string{"duct"}, 1000
		}
	}
	for i := range m.Routers {
		r := &m.Routers[i]
		switch m.IntN(10) {
		case 0:
			r.Pinned = "it is stopped"
		case 1, 2:
			r.Home = m.Hosts[m.IntN(len(m.Hosts))].Name
		case 3, 4, 5:
			r.Attachments = []model.Attachment{{Port: "eth8", Interface: "br0", In: 100 * mbit, Out: 80 * mbit}}
		case 6:
			r.BackupFor = []string{m.Routers[(i+1)%len(m.Routers)].Name}
		}
	}
	for i := range m.Hosts {
		h := &m.Hosts[i]
		switch m.IntN(12) {
		case 0:
			h.Status = model.Cordoned
		case 1:
			h.Status = model.Silent
		case 2:
			h.CPUFeatures = []string{"avx2"}
		case 3:
			h.Interfaces = []string{}
		case 4, 5:
			h.Uplink = float64(m.between(1, 4)) * gbit
		case 6:
			h.Memory /= 2
		}
	}
	m.addHost(m.Hosts[0].Site, 4)
	m.Hosts[len(m.Hosts)-1].Status = model.Asleep
	return m.State
}

// Packing has only hosts and routers, ten for each, so that consolidating it
// is bin packing in four dimensions.
func Packing(hosts int, seed uint64) *model.State {
	m := newMaker(seed)
	for i := range hosts {
		m.addHost("", 20)
		for range 10 {
			m.addRouter(i).Traffic = float64(m.between(10, 2500)) * mbit
		}
	}
	m.makeRoom()
	return m.State
}

// Backbone has ten routers for each host, and ten hosts on each site. The sites
// form a ring with chords. Each has two core routers, primary and backup, that
// are linked to those of the next sites, and each of its other routers has two
// links towards them.
func Backbone(hosts int, seed uint64) *model.State {
	const hostsPerSite, routersPerSite, aggregators = 10, 100, 10
	m := newMaker(seed)
	sites := max(1, hosts/hostsPerSite)
	for s := range sites {
		for range hostsPerSite {
			m.addHost(site(s), 20)
			m.Hosts[len(m.Hosts)-1].Uplink = 40 * gbit
		}
		first := len(m.Routers)
		for i := range routersPerSite {
			host := s*hostsPerSite + i%hostsPerSite
			r, uplinks := m.addRouter(host), first
			if i >= 2+aggregators {
				uplinks += 2 + 2*m.IntN(aggregators/2)
				m.addCable(r, &m.Hosts[host], 0.01)
			} else if i%2 == 1 {
				r.BackupFor = []string{m.Routers[first+i-1].Name}
			}
			if m.chance(0.1) {
				r.MaxStretch = new(time.Duration(m.between(0, 6)) * time.Millisecond)
			}
			if i >= 2 {
				m.addWire(first+i, uplinks, 300)
				m.addWire(first+i, uplinks+1, 300)
			}
		}
	}
	for s := range sites {
		for _, ahead := range []int{1, 3} {
			if next := (s + ahead) % sites; next != s && (ahead == 1 || s%2 == 0) {
				m.addLink(site(s), site(next), 20*gbit).Risks = []string{fmt.Sprint("duct", s)}
				m.addWire(s*routersPerSite, next*routersPerSite, 2000)
				m.addWire(s*routersPerSite+1, next*routersPerSite+1, 2000)
			}
		}
	}
	m.makeRoom()
	return m.State
}
