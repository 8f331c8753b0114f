package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/acl"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type routerView struct {
	Name      string     `json:"name"`
	Host      string     `json:"host"`
	Home      string     `json:"home"`
	Dataplane string     `json:"dataplane"`
	State     string     `json:"state"`
	Problem   string     `json:"problem,omitempty"`
	SlowPath  []string   `json:"slow_path"`
	Notes     []string   `json:"notes"`
	Daemon    string     `json:"daemon"`
	Image     string     `json:"image"`
	PID       uint32     `json:"pid"`
	Loopbacks []string   `json:"loopbacks"`
	Ports     []portView `json:"ports"`
	VRFs      []vrfView  `json:"vrfs"`
}

type vrfView struct {
	Name      string   `json:"name"`
	Table     uint32   `json:"table"`
	Addresses []string `json:"addresses"`
}

type portView struct {
	Name      string     `json:"name"`
	MAC       string     `json:"mac"`
	MTU       uint32     `json:"mtu"`
	Addresses []string   `json:"addresses"`
	VRF       string     `json:"vrf,omitempty"`
	RxPackets uint64     `json:"rx_packets"`
	RxBytes   uint64     `json:"rx_bytes"`
	TxPackets uint64     `json:"tx_packets"`
	TxBytes   uint64     `json:"tx_bytes"`
	Punted    uint64     `json:"punted"`
	Dropped   uint64     `json:"dropped"`
	ACL       []ruleView `json:"acl"`
}

type ruleView struct {
	Rule    string `json:"rule"`
	Packets uint64 `json:"packets"`
	Bytes   uint64 `json:"bytes"`
}

func newGetRouters(a *app) *cobra.Command {
	return &cobra.Command{
		Use:     "routers",
		Aliases: []string{"router"},
		Short:   "List the routers, and where they are",
		Example: `  vroom get routers
  vroom get routers -o json    # with ports and counters`,
		Args: exactly(),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
			answers, err := c.Routers(ctx)
			if err := a.tolerate(c, err); err != nil {
				return err
			}
			routers := each(answers, viewRouter)
			return a.report(routers, func(w io.Writer) {
				row(w, "NAME", "HOST", "DAEMON", "DATAPLANE", "PORTS", "STATE")
				for _, r := range routers {
					if r.Problem != "" {
						r.State = fmt.Sprintf("%s (%s)", r.State, r.Problem)
					}
					if r.Home != "" && r.Home != r.Host {
						r.Host = fmt.Sprintf("%s (home: %s)", r.Host, r.Home)
					}
					if len(r.SlowPath) > 0 {
						r.Dataplane = fmt.Sprintf("%s (slow path: %s)", r.Dataplane, strings.Join(r.SlowPath, ", "))
					}
					row(w, r.Name, r.Host, r.Daemon, r.Dataplane, len(r.Ports), r.State)
				}
				for _, r := range routers {
					for _, note := range r.Notes {
						fmt.Fprintf(w, "note: %s: %s\n", r.Name, note)
					}
				}
			})
		}),
	}
}

func viewRouter(r *vroomv1.Router) routerView {
	counters := map[string]*vroomv1.PortCounters{}
	for _, c := range r.GetCounters() {
		counters[c.GetPort()] = c
	}
	spec := r.GetSpec()
	return routerView{
		Name: spec.GetName(), Host: r.GetHost(), Home: r.GetHome(), Dataplane: spec.GetDataplane(), State: r.GetState(), Problem: r.GetProblem(),
		Daemon: spec.GetDaemon(), Image: spec.GetImage(), PID: r.GetPid(), Loopbacks: list(spec.GetLoopbacks()),
		SlowPath: list(r.GetSlowPath()), Notes: list(r.GetNotes()),
		Ports: each(spec.GetPorts(), func(p *vroomv1.Port) portView { return viewPort(p, counters[p.GetName()]) }),
		VRFs:  each(spec.GetVrfs(), func(v *vroomv1.Vrf) vrfView { return vrfView{v.GetName(), v.GetTable(), list(v.GetAddresses())} }),
	}
}

func viewPort(p *vroomv1.Port, c *vroomv1.PortCounters) portView {
	rules := each(p.GetAcl(), func(rule *vroomv1.AclRule) ruleView { return ruleView{Rule: acl.Describe(rule)} })
	for i, counted := range c.GetAcl()[:min(len(c.GetAcl()), len(rules))] {
		rules[i].Packets, rules[i].Bytes = counted.GetPackets(), counted.GetBytes()
	}
	return portView{
		p.GetName(), p.GetMac(), p.GetMtu(), list(p.GetAddresses()), p.GetVrf(),
		c.GetRxPackets(), c.GetRxBytes(), c.GetTxPackets(), c.GetTxBytes(), c.GetPunted(), c.GetDropped(), rules,
	}
}
