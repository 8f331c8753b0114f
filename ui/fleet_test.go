package ui

import (
	"context"
	"fmt"
	"net"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/agenttest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// busyAgent is a host whose ports each take in and send a megabit a second.
type busyAgent struct {
	agenttest.Agent
	since  time.Time
	server *grpc.Server
}

func (a *busyAgent) routers() (routers []*vroomv1.Router) {
	bytes := uint64(time.Since(a.since).Seconds() * 1e6 / 8)
	for _, router := range a.Routers {
		router = proto.CloneOf(router)
		for _, port := range router.GetSpec().GetPorts() {
			router.Counters = append(router.Counters,
				&vroomv1.PortCounters{Port: port.GetName(), RxBytes: bytes, TxBytes: bytes, RxPackets: bytes / 500, TxPackets: bytes / 500})
		}
		routers = append(routers, router)
	}
	return routers
}

func (a *busyAgent) ListRouters(context.Context, *vroomv1.ListRoutersRequest) (*vroomv1.ListRoutersResponse, error) {
	return &vroomv1.ListRoutersResponse{Routers: a.routers()}, nil
}

// ring puts a ring of routers r1, r2, ... on hosts h1, h2, ..., round robin.
func ring(hosts, routers int) []*busyAgent {
	agents := make([]*busyAgent, hosts)
	for i := range agents {
		agents[i] = &busyAgent{Agent: agenttest.Agent{Name: fmt.Sprint("h", i+1)}, since: time.Now()}
	}
	port := func(name string, far int, farPort string) *vroomv1.Port {
		far = (far + routers) % routers
		return &vroomv1.Port{Name: name, Mtu: 1500, Link: &vroomv1.Port_Pseudowire{
			Pseudowire: &vroomv1.Pseudowire{Host: agents[far%hosts].Name, Router: fmt.Sprint("r", far+1), Port: farPort},
		}}
	}
	for i := range routers {
		a := agents[i%hosts].With(fmt.Sprint("r", i+1), "running")
		a.Routers[len(a.Routers)-1].Spec.Ports = []*vroomv1.Port{port("eth1", i-1, "eth2"), port("eth2", i+1, "eth1")}
	}
	return agents
}

// serve runs the agents and the page until the test ends, and returns its URL.
func serve(t *testing.T, agents []*busyAgent, options Options) string {
	t.Helper()
	var hosts []client.Host
	for _, a := range agents {
		host := client.Host{Name: a.Name, Socket: t.TempDir() + "/s"}
		a.server = agenttest.ServeOn(t, listen(t, "unix", host.Socket), a)
		hosts = append(hosts, host)
	}
	options.Client = agenttest.Connect(t, hosts...)
	listener := listen(t, "tcp", "127.0.0.1:0")
	var wg sync.WaitGroup
	t.Cleanup(wg.Wait)
	wg.Go(func() {
		if err := Serve(t.Context(), listener, options); err != nil {
			t.Error(err)
		}
	})
	return "http://" + listener.Addr().String() + "/"
}

func listen(t *testing.T, network, address string) net.Listener {
	t.Helper()
	listener, err := net.Listen(network, address)
	if err != nil {
		t.Fatal(err)
	}
	return listener
}

func pastMigration(router string, age time.Duration) *vroomv1.Migration {
	return &vroomv1.Migration{
		Id: fmt.Sprint("m", age), Router: router, From: "h1", To: "h2",
		Result: vroomv1.Result_RESULT_DONE, Started: timestamppb.New(time.Now().Add(-age)),
	}
}
