package inventory

import (
	"errors"
	"slices"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// State returns the fleet that the inventory alone describes, at the present
// time. Every router needs its host for that.
func (inv *Inventory) State() (*model.State, error) {
	if inv == nil {
		return nil, errors.New("without agents there must be an inventory; name one with --inventory")
	}
	if len(inv.file.Hosts) == 0 || len(inv.file.Routers) == 0 {
		return nil, inv.root.Errorf("without agents, the inventory must list the hosts and the routers")
	}
	s := &model.State{Time: time.Now()}
	for _, h := range inv.file.Hosts {
		s.Hosts = append(s.Hosts, model.Host{Name: h.Name, Status: model.Up})
	}
	hosts, index := s.HostNames(), map[string]int{}
	for i, entry := range inv.file.Routers {
		node := inv.root.Key("routers").Index(i)
		if entry.Host == "" {
			return nil, node.Errorf("without agents, %s needs its host", entry.Name)
		}
		for _, name := range []string{entry.Host, entry.Home} {
			if name != "" && !slices.Contains(hosts, name) {
				return nil, node.Errorf("there is no host %q%s", name, suggest.OrList(name, hosts))
			}
		}
		index[entry.Name], s.Routers = i, append(s.Routers, entry.router())
	}
	known := func(node yamlfile.Node, names []string) error {
		for _, name := range names {
			if _, ok := index[name]; !ok {
				return node.Errorf("there is no router %q%s", name, suggest.OrList(name, s.RouterNames()))
			}
		}
		return nil
	}
	for i, entry := range inv.file.Routers {
		if err := known(inv.root.Key("routers").Index(i).Key("backup_for"), entry.BackupFor); err != nil {
			return nil, err
		}
	}
	for i, w := range inv.file.Pseudowires {
		if err := known(inv.root.Key("pseudowires").Index(i), w.Between); err != nil {
			return nil, err
		}
		rate := float64(w.Traffic)
		s.Wires = append(s.Wires, model.Wire{A: w.Between[0], B: w.Between[1], AB: rate, BA: rate})
		for _, name := range w.Between {
			s.Routers[index[name]].Traffic += rate
		}
	}
	return inv.Overlay(s)
}

func (entry Router) router() model.Router {
	r := model.Router{Name: entry.Name, Host: entry.Host, Home: entry.Home, Dataplane: entry.Dataplane, Routes: int64(entry.Routes), Memory: int64(entry.Memory)}
	for _, port := range entry.Ports {
		rate := float64(port.Traffic)
		if r.Traffic += rate; port.Interface != "" {
			r.Attachments = append(r.Attachments, model.Attachment{Port: port.Name, Interface: port.Interface, In: rate, Out: rate})
		}
	}
	return r
}
