package migrate

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// searchPatience is short, since hosts that are switched off never answer.
const searchPatience = 500 * time.Millisecond

// neighbour is a vroom router that shares links with the one that moves.
type neighbour struct {
	host, router string
	// ports are its own on those links.
	ports []string
}

// search asks all hosts for their routers. A pseudowire names its far end, but
// nothing says who else is on an attachment's segment.
type search struct {
	cancel context.CancelFunc
	asking sync.WaitGroup

	mu      sync.Mutex
	routers map[string]*pb.Router
	silent  []string
}

func (m *Migration) searchSegments(ctx context.Context) *search {
	s := &search{routers: map[string]*pb.Router{}}
	ctx, s.cancel = context.WithTimeout(ctx, searchPatience)
	if !slices.ContainsFunc(m.source.Handover().GetSpec().GetPorts(), func(p *pb.Port) bool { return p.GetAttachment() != nil }) {
		return s
	}
	for _, host := range m.host.Hosts() {
		s.asking.Go(func() {
			response, err := pb.NewAgentServiceClient(peer{&m.peers, host}).ListRouters(ctx, &pb.ListRoutersRequest{})
			s.note(host, response.GetRouters(), err)
		})
	}
	return s
}

func (s *search) note(host string, routers []*pb.Router, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.silent = append(s.silent, host)
	}
	for _, r := range routers {
		if name := r.GetSpec().GetName(); r.GetGeneration() >= s.routers[name].GetGeneration() {
			s.routers[name] = r
		}
	}
}

func (s *search) stop() {
	s.cancel()
	s.asking.Wait()
}

// neighbours lists those of a router, and says where there may be others.
func (s *search) neighbours(spec *pb.RouterSpec) (found []neighbour, unobserved []string) {
	s.asking.Wait()
	add := func(host, router, port string) {
		i := slices.IndexFunc(found, func(n neighbour) bool { return n.router == router })
		if i < 0 {
			i, found = len(found), append(found, neighbour{host: host, router: router})
		}
		found[i].ports = append(found[i].ports, port)
	}
	var open []string
	for _, port := range spec.GetPorts() {
		if far := port.GetPseudowire(); far.GetRouter() != "" {
			add(far.GetHost(), far.GetRouter(), far.GetPort())
		} else if port.GetLink() != nil {
			open = append(open, port.GetName())
		}
		segment := port.GetAttachment().GetInterface()
		for _, name := range slices.Sorted(maps.Keys(s.routers)) {
			for _, theirs := range s.routers[name].GetSpec().GetPorts() {
				if segment != "" && theirs.GetAttachment().GetInterface() == segment && name != spec.GetName() {
					add(s.routers[name].GetHost(), name, theirs.GetName())
				}
			}
		}
	}
	if len(open) > 0 {
		unobserved = append(unobserved, fmt.Sprintf("devices on %s that are not vroom routers were not asked", strings.Join(open, ", ")))
	}
	if slices.Sort(s.silent); len(s.silent) > 0 {
		unobserved = append(unobserved, fmt.Sprintf("%s did not answer, so no routers there were found on the segments of %s", strings.Join(s.silent, ", "), spec.GetName()))
	}
	return found, unobserved
}
