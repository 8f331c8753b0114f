package migrate

import (
	"context"
	"io"
	"log/slog"
	"net/netip"
	"time"

	"google.golang.org/grpc"

	"github.com/vroom-net/vroom/controlplane"
	"github.com/vroom-net/vroom/hypervisor"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// Host is what a migration needs of the agent that drives it.
type Host interface {
	// Dial connects to an agent, which may be this one. With a Shaper, the
	// connection is for bulk traffic.
	Dial(host string, bulk *Shaper) (*grpc.ClientConn, error)
	// Write stores an entry. It is on disk when Write returns.
	Write(Entry) error
	// Pace is how fast CRIU has lately been here.
	Pace(context.Context) (controlplane.Pace, error)
	// Hosts names the peers, and this host.
	Hosts() []string
	// KeepBaseline stores the first reading of a verdict until the migration is
	// closed. It is no part of the entry, which is written in the freeze.
	KeepBaseline(*pb.Baseline) error
	// Baseline returns it, or nil.
	Baseline(migration string) (*pb.Baseline, error)
	// Ended is given the last record, just before that is shown.
	Ended(*pb.Migration)
	Log() *slog.Logger
}

// Source is the router on this host. All that undoes, and all that follows the
// commit, may be called again, and when the router is gone.
type Source interface {
	Swapper

	// Survey describes the router, or names what in it cannot be carried.
	Survey(context.Context) (Survey, error)
	// Handover describes it to the target.
	Handover() *pb.Handover
	// Reserve keeps its neighbours from migrating, unless one is already.
	Reserve() bool
	Unreserve()
	PathMTU(to netip.Addr) (int, error)

	// OpenTunnels joins its ports to those that the target has prepared.
	OpenTunnels(ctx context.Context, target netip.Addr) error
	CloseTunnels() error
	Image() (io.ReadCloser, error)
	Sysctls() (*pb.Sysctls, error)
	// Ready gives what the target needs to know last.
	Ready() (*pb.ReadyRequest, error)
	// Replicate sends its namespace, and then every change to it.
	Replicate(context.Context, hypervisor.ClientStream, context.CancelFunc) (*hypervisor.Feed, error)
	Checkpoint(send func(*pb.Chunk) error) (*controlplane.Checkpoint, error)

	// Hold queues the frames for the control plane, and has the stand-in speak
	// for it until the deadline.
	Hold(deadline time.Time) error
	// Mute cuts the stopped control plane off from the links and the data plane.
	Mute(context.Context) error
	// DownPorts lists those without carrier, which Hold keeps as it is.
	DownPorts() []string
	// Unhold undoes Hold and Mute. thaw runs in between, once the control plane
	// can be heard again.
	Unhold(thaw func() error) (held int, notes []string, err error)
	// Committed hands the data plane to the target's control plane.
	Committed()
	// Redirect sends the held frames to the target, and all that follow.
	Redirect(target netip.Addr) (held int, notes []string, err error)
	// EndStandIn waits until the daemons speak for themselves.
	EndStandIn(context.Context) (notes []string)

	// Overflowed counts the frames that have not fitted in the queues of Hold.
	Overflowed() uint64
	// RouteCount is nil if the hypervisor here does not answer.
	RouteCount(context.Context) *pb.RouteCount

	// StepLink takes one of the source's steps in an attachment's handover.
	StepLink(ctx context.Context, port string, step tunnel.Step) error
	// Drain waits for the frames in flight, and returns the final counters.
	Drain(ctx context.Context, target netip.Addr) ([]*pb.PortCounters, error)
	// Remove removes all that is left of the router here.
	Remove() error

	// Reclaim makes the router this host's again, though it had been handed over
	// as the given generation.
	Reclaim(ctx context.Context, generation uint64) error
}

// Survey is what preflight learns about a router.
type Survey struct {
	controlplane.Census
	Routes uint64
	// SlowPath names what has its packets forwarded by the control plane's kernel.
	SlowPath []string
	// Timers are tightest first.
	Timers []*pb.Timer
}

// Entry is a migration as the journal holds it.
type Entry struct {
	Record  *pb.Migration
	Request *pb.MigrateRequest
	// Handover and Target are set before anything is changed on another host.
	Handover *pb.Handover
	Target   netip.Addr
	// Offered means that the target may hold daemons that could run.
	Offered bool
	// Committed is the commit point.
	Committed bool
	// Revoked means that the operator has declared the target lost, which alone
	// undoes a commit.
	Revoked bool
	// Step is the last one taken for the attachment that is moving.
	Step tunnel.Step
	// Removing is set just before the source's side goes, with its final Counters.
	Removing bool
	Counters []*pb.PortCounters
	// Closed means that nothing is left to do, here or on any other host.
	Closed bool
}
