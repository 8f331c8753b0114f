package inventory

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
)

// Overlay returns what the agents say, with what the inventory adds. Where both
// give a capacity the lower holds; where a router runs, what it needs and what
// it forwards are the agents' to say.
func (inv *Inventory) Overlay(live *model.State) (*model.State, error) {
	if inv == nil {
		return live, nil
	}
	s := live.Clone()
	if inv.zone != nil {
		s.Time = s.Time.In(inv.zone)
	}
	s.Links = slices.Clone(inv.links)
	inv.overlayHosts(s)
	if err := inv.overlayRouters(s); err != nil {
		return nil, err
	}
	metrics := map[[2]string][]uint32{}
	for _, w := range inv.file.Pseudowires {
		ends := pair(w.Between[0], w.Between[1])
		metrics[ends] = append(metrics[ends], w.Metric)
	}
	for i := range s.Wires {
		w := &s.Wires[i]
		if ends := pair(w.A, w.B); len(metrics[ends]) > 0 {
			w.Metric, metrics[ends] = float64(metrics[ends][0]), metrics[ends][1:]
		}
	}
	return s, nil
}

func (inv *Inventory) overlayHosts(s *model.State) {
	known := s.HostNames()
	entries := map[string]Host{}
	for _, h := range inv.file.Hosts {
		if entries[h.Name] = h; !slices.Contains(known, h.Name) {
			// Links may pass through it.
			s.Hosts = append(s.Hosts, model.Host{Name: h.Name, Status: model.Silent})
			s.Notes = append(s.Notes, fmt.Sprintf("the inventory's host %s is not among the agents%s", h.Name, suggest.Hint(h.Name, known)))
		}
	}
	for i := range s.Hosts {
		h := &s.Hosts[i]
		entry := entries[h.Name]
		if entry.Site == "" && slices.Contains(inv.sites, h.Name) {
			entry.Site = h.Name
		}
		hardware := entry.or(inv.file.HostDefaults)
		h.Site, h.Platform = cmp.Or(hardware.Site, h.Site), cmp.Or(hardware.Platform, h.Platform)
		h.CPUFeatures = listOr(h.CPUFeatures, hardware.CPUFeatures)
		h.Backends, h.Interfaces = common(h.Backends, hardware.Backends), common(h.Interfaces, hardware.Interfaces)
		h.MaxRouters, h.MaxRoutes = lower(h.MaxRouters, int(hardware.MaxRouters)), lower(h.MaxRoutes, int64(hardware.MaxRoutes))
		h.Memory, h.Throughput = lower(h.Memory, int64(hardware.Memory)), lower(h.Throughput, float64(hardware.Throughput))
		if h.Uplink, h.Transit = lower(h.Uplink, float64(hardware.Uplink)), entry.Transit; entry.AlwaysOn {
			h.AlwaysOn = "the inventory keeps it on"
		}
		h.IdleWatts, h.PeakWatts, h.Prices = float64(hardware.IdleWatts), float64(hardware.PeakWatts), hardware.prices()
	}
}

// lower takes zero for unknown.
func lower[T int | int64 | float64](a, b T) T { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// common takes nil for everything.
func common(a, b []string) []string {
	if a == nil || b == nil {
		return listOr(a, b)
	}
	return slices.DeleteFunc(append([]string{}, a...), func(name string) bool { return !slices.Contains(b, name) })
}

func (h Hardware) prices() []float64 {
	if h.Price != nil {
		return []float64{float64(*h.Price)}
	}
	if len(h.PriceByHour) == 0 {
		return nil
	}
	prices := make([]float64, 24)
	var price Number
	for hour := range 2 * 24 { // the evening's price lasts into the morning
		if from, changes := h.PriceByHour[strconv.Itoa(hour%24)]; changes {
			price = from
		}
		prices[hour%24] = float64(price)
	}
	return prices
}

func (inv *Inventory) overlayRouters(s *model.State) error {
	running := map[string]*model.Router{}
	for i := range s.Routers {
		running[s.Routers[i].Name] = &s.Routers[i]
	}
	// A router may have been deleted, but a mistyped name would void a constraint.
	missing := map[string]bool{}
	find := func(name string) *model.Router {
		if running[name] == nil && !missing[name] {
			missing[name] = true
			s.Notes = append(s.Notes, fmt.Sprintf("the inventory's router %s runs on no host%s", name, suggest.Hint(name, s.RouterNames())))
		}
		return running[name]
	}
	for i, entry := range inv.file.Routers {
		r := find(entry.Name)
		if r == nil {
			keepTies(s, entry)
			continue
		}
		r.BackupFor = slices.DeleteFunc(slices.Clone(entry.BackupFor), func(name string) bool { return find(name) == nil })
		if r.OtherSite, r.MaxStretch = entry.OtherSite, entry.MaxStretch; entry.Pinned {
			r.Pinned = cmp.Or(r.Pinned, "the inventory pins it")
		}
		for j, port := range entry.Ports {
			if port.Host != "" && s.Host(port.Host) == nil {
				node := inv.root.Key("routers").Index(i).Key("ports").Index(j)
				return node.Errorf("there is no host %q%s", port.Host, suggest.OrList(port.Host, s.HostNames()))
			}
			if port.Interface == "" {
				tie(r, port)
			}
		}
	}
	return nil
}

// keepTies keeps the hosts on that an unseen router's ports are tied to, as long
// as it may be running on a host that does not answer.
func keepTies(s *model.State, unseen Router) {
	if !slices.ContainsFunc(s.Hosts, func(h model.Host) bool { return h.Status == model.Silent }) {
		return
	}
	for _, port := range unseen.Ports {
		if h := s.Host(port.Host); h != nil && port.Interface == "" {
			h.AddEnd(fmt.Sprintf("the port %s:%s, whose router may be on a host that does not answer", unseen.Name, port.Name))
		}
	}
}

// tie gives a router a cable, unless an agent has reported it. If the port is
// an attachment it stays one, and its traffic counts as coming from that place.
func tie(r *model.Router, port Port) {
	if slices.ContainsFunc(r.Cables, func(c model.Cable) bool { return c.Port == port.Name }) {
		return
	}
	cable := model.Cable{Port: port.Name, Host: port.Host, Site: port.Site, In: float64(port.Traffic), Out: float64(port.Traffic)}
	for i := range r.Attachments {
		if a := &r.Attachments[i]; a.Port == port.Name {
			cable.In, cable.Out, a.In, a.Out = a.In, a.Out, 0, 0
		}
	}
	r.Cables = append(r.Cables, cable)
}
