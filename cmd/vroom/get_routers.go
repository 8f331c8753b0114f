package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/client"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type routerView struct {
	Name      string     `json:"name"`
	Host      string     `json:"host"`
	Dataplane string     `json:"dataplane"`
	State     string     `json:"state"`
	Problem   string     `json:"problem,omitempty"`
	Daemon    string     `json:"daemon"`
	Image     string     `json:"image"`
	PID       uint32     `json:"pid"`
	Loopbacks []string   `json:"loopbacks"`
	Ports     []portView `json:"ports"`
}

type portView struct {
	Name      string   `json:"name"`
	MAC       string   `json:"mac"`
	MTU       uint32   `json:"mtu"`
	Addresses []string `json:"addresses"`
	RxPackets uint64   `json:"rx_packets"`
	RxBytes   uint64   `json:"rx_bytes"`
	TxPackets uint64   `json:"tx_packets"`
	TxBytes   uint64   `json:"tx_bytes"`
	Punted    uint64   `json:"punted"`
	Dropped   uint64   `json:"dropped"`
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
					row(w, r.Name, r.Host, r.Daemon, r.Dataplane, len(r.Ports), r.State)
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
		Name: spec.GetName(), Host: r.GetHost(), Dataplane: spec.GetDataplane(), State: r.GetState(), Problem: r.GetProblem(),
		Daemon: spec.GetDaemon(), Image: spec.GetImage(), PID: r.GetPid(), Loopbacks: list(spec.GetLoopbacks()),
		Ports: each(spec.GetPorts(), func(p *vroomv1.Port) portView {
			c := counters[p.GetName()]
			return portView{
				p.GetName(), p.GetMac(), p.GetMtu(), list(p.GetAddresses()),
				c.GetRxPackets(), c.GetRxBytes(), c.GetTxPackets(), c.GetTxBytes(), c.GetPunted(), c.GetDropped(),
			}
		}),
	}
}
