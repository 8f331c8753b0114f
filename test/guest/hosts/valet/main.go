//go:build soak

// Command valet runs in a guest, and does there what the test asks over a
// virtio port.
package main

import (
	"context"
	"errors"
	"log"
	"net/netip"
	"net/rpc"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/vishvananda/netns"

	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/internal/rtnl"
)

// Valet is the service.
type Valet struct{ flows []*probe.Flow }

// Outcome is that of a script.
type Outcome struct {
	Output string
	Status int
}

// Run runs a script as root, up to its first failure.
func (*Valet) Run(script string, outcome *Outcome) error {
	cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", script)
	cmd.Dir, cmd.WaitDelay = "/root", time.Second
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		return err
	}
	*outcome = Outcome{string(output), cmd.ProcessState.ExitCode()}
	return nil
}

// StartProbes waits for a path between two ends, each NAMESPACE/ADDRESS, and
// then sends small probes one way, and full-size ones the other.
func (v *Valet) StartProbes(ends [2]string, _ *struct{}) error {
	a, b := endpoint(ends[0]), endpoint(ends[1])
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	if err := probe.Reach(ctx, a, b); err != nil {
		return err
	}
	for _, spec := range []probe.FlowSpec{{From: a, To: b, Rate: 50}, {From: b, To: a, Rate: 50, Size: 1500}} {
		flow, err := probe.StartFlow(spec)
		if err != nil {
			return err
		}
		v.flows = append(v.flows, flow)
	}
	return nil
}

// StopProbes returns the result of each direction.
func (v *Valet) StopProbes(_ struct{}, results *[]probe.FlowResult) (err error) {
	for _, flow := range v.flows {
		result, failure := flow.Stop()
		*results, err = append(*results, result), errors.Join(err, failure)
	}
	v.flows = nil
	return err
}

func endpoint(end string) probe.Endpoint {
	name, address, _ := strings.Cut(end, "/")
	return probe.Endpoint{Addr: netip.MustParseAddr(address), In: func(f func() error) error {
		ns, err := netns.GetFromName(name)
		if err != nil {
			return err
		}
		defer ns.Close()
		return rtnl.In(ns, f)
	}}
}

func main() {
	port, err := os.OpenFile("/dev/virtio-ports/valet", os.O_RDWR, 0)
	if err = errors.Join(err, rpc.Register(new(Valet))); err != nil {
		log.Fatal(err)
	}
	rpc.ServeConn(port)
}
