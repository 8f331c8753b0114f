package router

import (
	"context"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/vroom-net/vroom/dataplane"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// A port has carrier while its link does: while its attachment's interface has
// carrier, or the far end of its pseudowire is up. Hosts tell each other about
// their ends. When a far host cannot be asked, its ends stay as they were, so an
// agent's restart takes no link down.

// end is a router's port or, without a router, a cable's NIC.
type end struct{ router, port string }

type farEnd struct {
	host string
	end
}

// linkStates is what a host knows about links.
type linkStates struct {
	mu      sync.Mutex
	changed chan struct{} // closed, and replaced, on any news
	far     map[farEnd]bool
}

func (s *linkStates) news() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

func (s *linkStates) announce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// awaitNews also returns now and then without any, for changes such as a new
// router, which nothing announces.
func awaitNews(ctx context.Context, news <-chan struct{}) bool {
	select {
	case <-news:
	case <-time.After(250 * time.Millisecond):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// portWatcher notes the ports' administrative state as it passes to a data plane.
type portWatcher struct {
	dataplane.Plane
	r *Router
}

func (w portWatcher) Apply(changes []dataplane.Change) error {
	for _, change := range changes {
		if link, ok := change.Object.(dataplane.Link); ok && !change.Delete {
			w.r.locked(func() { w.r.portUp[int(link.Port)] = link.Up })
			w.r.host.links.announce()
		}
	}
	return w.Plane.Apply(changes)
}

func hasCarrier(name string) bool {
	link, err := net.InterfaceByName(name)
	return err == nil && link.Flags&net.FlagRunning != 0
}

// ownEnds returns the state of the pseudowires' ends that this host owns.
func (h *Host) ownEnds() map[end]bool {
	ends := map[end]bool{}
	for _, r := range h.Routers() {
		if !r.steady() {
			continue
		}
		for i, port := range r.ports() {
			r.locked(func() {
				if up, known := r.portUp[portIndex(i)]; known && port.GetPseudowire() != nil {
					ends[end{r.name, port.GetName()}] = up
				}
			})
		}
	}
	cables, _ := h.Cables() // none known is a state too
	for _, cable := range cables {
		ends[end{"", cable.GetInterface()}] = hasCarrier(cable.GetInterface())
	}
	return ends
}

// steady reports whether the router's namespace here is the one in force, and
// may change. Between a hold and its end, it must stay as the target copied it.
func (r *Router) steady() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.control != nil && !r.record.Transient && !r.held && (r.arrival == nil || r.arrival.committed) && (r.departure == nil || !r.departure.gone)
}

// ReportEnds sends the state of this host's ends, and again when it changes.
func (h *Host) ReportEnds(ctx context.Context, send func(*pb.WatchEndsResponse) error) error {
	for sent := map[end]bool(nil); ; {
		news := h.links.news()
		if ends := h.ownEnds(); sent == nil || !maps.Equal(ends, sent) {
			response := &pb.WatchEndsResponse{}
			for e, up := range ends {
				response.Ends = append(response.Ends, &pb.EndState{Router: e.router, Port: e.port, Up: up})
			}
			if err := send(response); err != nil {
				return err
			}
			sent = ends
		}
		if !awaitNews(ctx, news) {
			return ctx.Err()
		}
	}
}

// FollowLinks keeps the ports' carriers right until ctx ends.
func (h *Host) FollowLinks(ctx context.Context) {
	var workers sync.WaitGroup
	defer workers.Wait()
	workers.Go(func() { h.hearInterfaces(ctx) })
	listening := map[string]context.CancelFunc{}
	for news := h.links.news(); ; news = h.links.news() {
		wanted := map[string]bool{}
		for _, r := range h.Routers() {
			for _, far := range r.stored().FarEnds {
				wanted[sendsTo(far).Host] = true
			}
			r.setCarriers()
		}
		for host := range wanted {
			if listening[host] == nil {
				listen, stop := context.WithCancel(ctx)
				listening[host] = stop
				workers.Go(func() { h.hearEnds(listen, host) })
			}
		}
		for host, stop := range listening {
			if !wanted[host] {
				stop()
				delete(listening, host)
			}
		}
		if !awaitNews(ctx, news) {
			return
		}
	}
}

// hearInterfaces only hastens what FollowLinks would find by itself.
func (h *Host) hearInterfaces(ctx context.Context) {
	for ; ctx.Err() == nil; awaitNews(ctx, nil) {
		updates := make(chan netlink.LinkUpdate, 64)
		subscription, cancel := context.WithCancel(ctx)
		if netlink.LinkSubscribeAt(h.Namespace, updates, subscription.Done()) == nil {
			for range updates {
				h.links.announce()
			}
		}
		cancel()
	}
}

func (h *Host) hearEnds(ctx context.Context, host string) {
	defer h.learnEnds(host, nil)
	conn, err := h.Dial(host)
	if err != nil {
		h.Log.Warn("link state will not pass across pseudowires until the host is a peer", "to", host, "error", err)
	}
	for ; err != nil; conn, err = h.Dial(host) { // etcd may yet tell of it
		if !awaitNews(ctx, nil) {
			return
		}
	}
	defer conn.Close()
	for ; ctx.Err() == nil; awaitNews(ctx, nil) {
		stream, err := pb.NewPeerServiceClient(conn).WatchEnds(ctx, &pb.WatchEndsRequest{})
		for err == nil {
			var response *pb.WatchEndsResponse
			if response, err = stream.Recv(); err == nil {
				h.learnEnds(host, response.GetEnds())
			}
		}
	}
}

func (h *Host) learnEnds(host string, ends []*pb.EndState) {
	defer h.links.announce()
	h.links.mu.Lock()
	defer h.links.mu.Unlock()
	if h.links.far == nil {
		h.links.far = map[farEnd]bool{}
	}
	maps.DeleteFunc(h.links.far, func(e farEnd, _ bool) bool { return e.host == host })
	for _, e := range ends {
		h.links.far[farEnd{host, end{e.GetRouter(), e.GetPort()}}] = e.GetUp()
	}
}

// linkUp returns the state of a port's link, if that is known.
func (r *Router) linkUp(port *pb.Port) (up, known bool) {
	if attachment := port.GetAttachment(); attachment != nil {
		return hasCarrier(attachment.GetInterface()), true
	}
	far := port.GetPseudowire()
	host := sendsTo(r.stored().FarEnds[port.GetName()]).Host
	r.host.links.mu.Lock()
	defer r.host.links.mu.Unlock()
	up, known = r.host.links.far[farEnd{host, end{far.GetRouter(), far.GetPort()}}]
	return up, known
}
