// Package features tests ACLs, policy routing and the slow path from outside.
// VRFs and MPLS need more of the kernel, and are tested in the guest.
package features

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestMain(m *testing.M) { bed.Main(m) }

func TestFeatures(t *testing.T) {
	b := bed.Up(t, "testdata/lans.clab.yml", lab.Options{Hosts: 3})
	b.Apply("testdata/routers.yaml")
	b.Run("ACLs and counters", aclsAndCounters)
	b.Run("table by incoming interface", tableByInterface)
	b.Run("nftables", nftables)
	b.Run("stateful NAT", statefulNAT)
	b.Run("what cannot move is named", refusals)
}

// A path is a node and its address at each end.
type path struct{ from, fromAddr, to, toAddr string }

const (
	rate = 2000
	size = 100
	// frame is a probe with its Ethernet header.
	frame = size + 14
)

func reach(b *bed.Bed, paths ...path) {
	b.T.Helper()
	for _, p := range paths {
		b.Must(probe.Reach(b.Context(), b.Endpoint(p.from, p.fromAddr), b.Endpoint(p.to, p.toAddr)))
	}
}

// send has numbered probes flow during work. On the paths that pass each must
// arrive once, and on the others none. It returns how many each has sent.
func send(b *bed.Bed, pass, stopped []path, work func()) map[path]uint64 {
	b.T.Helper()
	paths := slices.Concat(pass, stopped)
	results := make([]probe.FlowResult, len(paths))
	over := make(chan struct{})
	var flows errgroup.Group
	func() {
		defer close(over)
		for i, p := range paths {
			flow, err := probe.StartFlow(probe.FlowSpec{From: b.Endpoint(p.from, p.fromAddr), To: b.Endpoint(p.to, p.toAddr), Rate: rate, Size: size})
			b.Must(err)
			flows.Go(func() (err error) {
				<-over
				results[i], err = flow.Stop()
				return err
			})
		}
		work()
		time.Sleep(100 * time.Millisecond) // so that some are sent after it
	}()
	b.Must(flows.Wait())
	sent := map[path]uint64{}
	for i, r := range results {
		b.T.Logf("%v: %v", paths[i], r)
		if i < len(pass) && !r.Whole() || i >= len(pass) && (r.Sent == 0 || r.Lost != r.Sent) {
			b.T.Errorf("%v: the wrong probes have arrived", paths[i])
		}
		sent[paths[i]] = r.Sent
	}
	return sent
}

// away is a request to move edge to its other host and its other data plane.
func away(b *bed.Bed, pauseAt ...string) *vroomv1.MigrateRequest {
	b.T.Helper()
	request := swap(b)
	request.To, request.PauseAt = map[string]string{"h1": "h3", "h3": "h1"}[b.Router("edge").GetHost()], pauseAt
	return request
}

func swap(b *bed.Bed) *vroomv1.MigrateRequest {
	b.T.Helper()
	other := map[string]string{"kernel": "xdp", "xdp": "kernel"}[b.Router("edge").GetSpec().GetDataplane()]
	return &vroomv1.MigrateRequest{Router: "edge", Dataplane: other}
}

const done = vroomv1.Result_RESULT_DONE

// punted counts the frames that edge's data planes have not forwarded themselves.
func punted(b *bed.Bed) (n uint64) {
	b.T.Helper()
	for _, port := range b.Router("edge").GetCounters() {
		n += port.GetPunted()
	}
	return n
}

// chatter is more than the frames of ARP, ND and MLD in one of these tests.
const chatter = 100

func about(what string, got, probes uint64) error {
	if got < probes || got > probes+chatter {
		return fmt.Errorf("%s is %d after %d probes", what, got, probes)
	}
	return nil
}

func check(b *bed.Bed, errs ...error) {
	b.T.Helper()
	if err := errors.Join(errs...); err != nil {
		b.T.Error(err)
	}
}
