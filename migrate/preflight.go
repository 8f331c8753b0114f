package migrate

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/vroom-net/vroom/controlplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// neighbourPatience is how long to wait for neighbours' migrations to end.
const neighbourPatience = 10 * time.Minute

const waitedNote = "waited for a neighbour's migration to end"

// preflight finds every reason not to go on that can be known beforehand. The
// router notices none of it.
func (m *Migration) preflight(ctx context.Context) error {
	for _, check := range []func(context.Context) error{m.findTarget, m.inspect, m.reserveLinks, m.checkBudget} {
		if err := check(ctx); err != nil {
			return refusal{err}
		}
	}
	return nil
}

func (m *Migration) undoPreflight() error {
	m.source.Unreserve()
	return nil
}

func (m *Migration) locate(ctx context.Context, host string) (netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	response, err := pb.NewAgentServiceClient(peer{&m.peers, host}).GetHost(ctx, &pb.GetHostRequest{})
	if err != nil {
		return netip.Addr{}, err
	}
	return netip.ParseAddr(response.GetHost().GetUnderlayAddress())
}

// findTarget also checks that every port's frames fit in a tunnel to it.
func (m *Migration) findTarget(ctx context.Context) error {
	r := m.entry.Record
	address, err := m.locate(ctx, r.GetTo())
	if err != nil {
		return err
	}
	m.update(func(e *Entry) { e.Target = address })
	mtu, err := m.source.PathMTU(address)
	if err != nil {
		return err
	}
	for _, port := range m.source.Handover().GetSpec().GetPorts() {
		if err := CheckMTU(port, mtu, r.GetFrom(), r.GetTo()); err != nil {
			return err
		}
	}
	return nil
}

// CheckMTU refuses an underlay between two hosts that is too small for a port.
func CheckMTU(port *pb.Port, underlay int, a, b string) error {
	if need := int(port.GetMtu()) + tunnel.Overhead; underlay < need {
		return fmt.Errorf("underlay MTU is %d, and %s (MTU %d) needs %d; raise it on %s and %s",
			underlay, port.GetName(), port.GetMtu(), need, a, b)
	}
	return nil
}

func (m *Migration) handover() *pb.Handover {
	h := m.source.Handover()
	h.Migration, h.Spec.Dataplane = m.id(), m.entry.Record.GetDataplane()
	if !m.entry.Request.GetKeepHome() {
		h.Home = ""
	}
	return h
}

// inspect looks at the router and at the target, and forecasts the freeze.
func (m *Migration) inspect(ctx context.Context) (err error) {
	if m.survey, err = m.source.Survey(ctx); err != nil {
		return err
	}
	if len(m.survey.SlowPath) > 0 {
		m.note("packets take the slow path, because of " + strings.Join(m.survey.SlowPath, " and ") + ", so they wait during the freeze")
	}
	here, err := m.host.Pace(ctx)
	if err != nil {
		return err
	}
	features, err := controlplane.CPUFeatures()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute) // its first self-test may be slow
	defer cancel()
	handover := m.handover()
	there, err := m.target().Inspect(ctx, &pb.InspectRequest{
		Handover: handover, Routes: m.survey.Routes, MemoryBytes: m.survey.Memory, CpuFeatures: features,
	})
	if err != nil {
		return err
	}
	m.hasImage = there.GetHasImage()
	if !handover.GetPrecopied() {
		m.note("this host cannot track changed pages, so all memory moves in the freeze")
	}
	if m.channel, err = m.openChannel(); err != nil {
		return err
	}
	rate, err := m.channel.measure(ctx)
	if err != nil {
		return err
	}
	m.forecast = newForecast(m.survey, controlplane.Pace{Dump: here.Dump, Restore: there.GetReferenceRestore().AsDuration()}, rate, handover.GetPrecopied())
	return nil
}

// reserveLinks has the far end of each pseudowire expect the target. The two
// ends of a link take turns: if both try at once, both step back for a while.
func (m *Migration) reserveLinks(ctx context.Context) error {
	if m.entry.Request.GetDryRun() {
		return m.findNeighbours(ctx)
	}
	for deadline := time.Now().Add(neighbourPatience); time.Now().Before(deadline); {
		if m.source.Reserve() {
			handover := m.handover() // the far ends stay put from here on
			if err := m.journal(func(e *Entry) { e.Handover = handover }); err != nil {
				return err
			}
			err := m.repointAll(ctx, pb.RepointRequest_ACTION_EXPECT)
			if !answered(err, codes.Aborted) {
				return err
			}
			if err := m.repointAll(ctx, pb.RepointRequest_ACTION_CANCEL); err != nil {
				return err
			}
			m.source.Unreserve()
		}
		m.note(waitedNote)
		if err := sleep(ctx, retryInterval/4+rand.N(retryInterval)); err != nil {
			return err
		}
	}
	return errors.New("a neighbour's migration does not end; see vroom get migrations")
}

func (m *Migration) findNeighbours(ctx context.Context) error {
	for _, far := range m.source.Handover().GetFarEnds() {
		if _, err := m.locate(ctx, far.GetLocation().GetHost()); err != nil {
			return fmt.Errorf("the far end of %s: %w", far.GetPort(), err)
		}
	}
	return nil
}

func (m *Migration) checkBudget(context.Context) error {
	b := budgetFor(m.survey, m.entry.Request.GetMaxFreeze())
	m.note(b.notes...)
	predicted := m.forecast.freeze(load{}) // until pre-copy shows what it leaves over
	m.update(func(e *Entry) {
		e.Record.Timers, e.Record.Budget, e.Record.PredictedFreeze = m.survey.Timers, durationpb.New(b.limit), durationpb.New(predicted)
	})
	return b.check(predicted)
}
