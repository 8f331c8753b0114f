// Package inventory reads the file in which an operator says what agents cannot
// know of a fleet: sites, the underlay, watts, prices and policy.
package inventory

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Inventory is a checked file. A nil one is empty.
type Inventory struct {
	path     string
	file     File
	root     yamlfile.Node
	zone     *time.Location
	links    []model.Link
	sites    []string        // those of the topology
	reached  map[string]bool // the ends of links, and the sites of hosts among them
	options  model.Options
	warnings []string
}

// Load reads an inventory. Its errors begin with the file and the line.
func Load(path string) (*Inventory, error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	inv := &Inventory{path: path, root: root, options: model.DefaultOptions()}
	if err := root.DecodeVersion(version, &inv.file); err != nil {
		return nil, err
	}
	for _, read := range []func() error{inv.readZone, inv.readTopology, inv.readLinks, inv.checkHosts, inv.checkRouters, inv.checkPseudowires, inv.readPolicy} {
		if err := read(); err != nil {
			return nil, err
		}
	}
	return inv, nil
}

// Options returns the policy.
func (inv *Inventory) Options() model.Options {
	if inv == nil {
		return model.DefaultOptions()
	}
	return inv.options
}

// Warnings are sentences about what is doubtful in the file.
func (inv *Inventory) Warnings() []string {
	if inv == nil {
		return nil
	}
	return inv.warnings
}

// Zone is that of the hours of prices, or nil if the file names none.
func (inv *Inventory) Zone() *time.Location {
	if inv == nil {
		return nil
	}
	return inv.zone
}

func (inv *Inventory) readZone() (err error) {
	if name := inv.file.Timezone; name != "" {
		if inv.zone, err = time.LoadLocation(name); err != nil {
			return inv.root.Key("timezone").Errorf("there is no time zone %q; give one such as America/Chicago", name)
		}
	}
	return nil
}

// unique checks that each item of a list has a name of its own.
func unique[T any](list yamlfile.Node, kind string, items []T, name func(T) string) error {
	seen := map[string]bool{}
	for i, item := range items {
		if name(item) == "" {
			return list.Index(i).Errorf("the %s needs a name", kind)
		}
		if seen[name(item)] {
			return list.Index(i).Errorf("the %s %s is listed twice", kind, name(item))
		}
		seen[name(item)] = true
	}
	return nil
}

func (inv *Inventory) checkHosts() error {
	list := inv.root.Key("hosts")
	if err := unique(list, "host", inv.file.Hosts, func(h Host) string { return h.Name }); err != nil {
		return err
	}
	if err := inv.checkHardware(inv.root.Key("host_defaults"), inv.file.HostDefaults); err != nil {
		return err
	}
	for i, h := range inv.file.Hosts {
		if err := inv.checkHardware(list.Index(i), h.or(inv.file.HostDefaults)); err != nil {
			return err
		}
	}
	return nil
}

var backends = []string{"kernel", "xdp"}

func checkBackend(node yamlfile.Node, name string) error {
	if !slices.Contains(backends, name) {
		return node.Errorf("there is no data plane %q%s", name, suggest.OrList(name, backends))
	}
	return nil
}

func (inv *Inventory) checkHardware(node yamlfile.Node, h Hardware) error {
	for _, name := range h.Backends {
		if err := checkBackend(node.Key("backends"), name); err != nil {
			return err
		}
	}
	if h.PeakWatts < h.IdleWatts {
		return node.Key("peak_watts").Errorf("peak_watts must be at least idle_watts, which is %g", h.IdleWatts)
	}
	if h.Price != nil && h.PriceByHour != nil {
		return node.Key("price").Errorf("give price or price_by_hour, not both")
	}
	for _, key := range slices.Sorted(maps.Keys(h.PriceByHour)) {
		if hour, err := strconv.Atoi(key); err != nil || hour < 0 || hour > 23 || strconv.Itoa(hour) != key {
			return node.At("price_by_hour", key).Errorf("price_by_hour takes the hours from 0 to 23, not %q", key)
		}
	}
	return inv.checkSite(node.Key("site"), h.Site)
}

// checkSite catches a site that no link reaches, which is most likely mistyped.
func (inv *Inventory) checkSite(node yamlfile.Node, site string) error {
	if site == "" || len(inv.links) == 0 || inv.reached[site] {
		return nil
	}
	return node.Errorf("no link reaches the site %q%s", site, suggest.OrList(site, slices.Sorted(maps.Keys(inv.reached))))
}

// or fills in what is left out.
func (h Hardware) or(d Hardware) Hardware {
	h.Site, h.Platform = cmp.Or(h.Site, d.Site), cmp.Or(h.Platform, d.Platform)
	h.CPUFeatures, h.Backends, h.Interfaces = listOr(h.CPUFeatures, d.CPUFeatures), listOr(h.Backends, d.Backends), listOr(h.Interfaces, d.Interfaces)
	h.MaxRouters, h.MaxRoutes, h.Memory = cmp.Or(h.MaxRouters, d.MaxRouters), cmp.Or(h.MaxRoutes, d.MaxRoutes), cmp.Or(h.Memory, d.Memory)
	h.Throughput, h.Uplink = cmp.Or(h.Throughput, d.Throughput), cmp.Or(h.Uplink, d.Uplink)
	h.IdleWatts, h.PeakWatts = cmp.Or(h.IdleWatts, d.IdleWatts), cmp.Or(h.PeakWatts, d.PeakWatts)
	if h.Price == nil && h.PriceByHour == nil {
		h.Price, h.PriceByHour = d.Price, d.PriceByHour
	}
	return h
}

func listOr(list, otherwise []string) []string {
	if list == nil {
		return otherwise
	}
	return list
}

func (inv *Inventory) checkRouters() error {
	list := inv.root.Key("routers")
	if err := unique(list, "router", inv.file.Routers, func(r Router) string { return r.Name }); err != nil {
		return err
	}
	for i, r := range inv.file.Routers {
		node := list.Index(i)
		switch {
		case slices.Contains(r.BackupFor, r.Name):
			return node.Key("backup_for").Errorf("%s cannot be its own backup", r.Name)
		case r.OtherSite && len(r.BackupFor) == 0:
			return node.Key("other_site").Errorf("other_site needs backup_for, to say from whom %s keeps away", r.Name)
		case r.MaxStretch != nil && *r.MaxStretch < 0:
			return node.Key("max_stretch").Errorf("max_stretch cannot be negative")
		case r.Dataplane != "":
			if err := checkBackend(node.Key("dataplane"), r.Dataplane); err != nil {
				return err
			}
		}
		if err := inv.checkPorts(node.Key("ports"), r.Ports); err != nil {
			return err
		}
	}
	return nil
}

func (inv *Inventory) checkPorts(list yamlfile.Node, ports []Port) error {
	for i, p := range ports {
		if places := slices.DeleteFunc([]string{p.Host, p.Site, p.Interface}, func(s string) bool { return s == "" }); len(places) != 1 {
			return list.Index(i).Errorf("a port needs exactly one of host, site and interface")
		}
		if err := inv.checkSite(list.Index(i).Key("site"), p.Site); err != nil {
			return err
		}
	}
	return unique(list, "port", ports, func(p Port) string { return p.Name })
}

func checkEnds(node yamlfile.Node, between []string) error {
	if len(between) != 2 || between[0] == between[1] || slices.Contains(between, "") {
		return node.Key("between").Errorf("between takes two different names, as in [a, b]")
	}
	return nil
}

func (inv *Inventory) checkPseudowires() error {
	for i, w := range inv.file.Pseudowires {
		if err := checkEnds(inv.root.Key("pseudowires").Index(i), w.Between); err != nil {
			return err
		}
	}
	return nil
}

func (inv *Inventory) warn(format string, args ...any) {
	inv.warnings = append(inv.warnings, fmt.Sprintf(format, args...))
}
