package live

import (
	"cmp"
	"context"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/fleet/internal/model"
	"github.com/vroom-net/vroom/fleet/internal/place"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Choose ranks the hosts for a request that names no target, until the best has
// passed a dry run. It calls migrate with the ranking and the completed request,
// while no plan can get in between. If no host can take the router, the error
// is a *model.BlockedError.
func (f *Fleet) Choose(ctx context.Context, request *pb.MigrateRequest, o model.Options, migrate func(*model.Ranking, *pb.MigrateRequest) error) error {
	router := request.GetRouter()
	s, unlock, err := f.begin(ctx, "migrate "+router)
	if err != nil {
		return err
	}
	defer unlock()
	if s.routers[router] == nil {
		_, err := f.client.Router(ctx, router) // which says best why not
		return cmp.Or(err, changed("%s is new", router))
	}
	complete := func(m model.Move) *pb.MigrateRequest {
		full := proto.CloneOf(request)
		full.From, full.To, full.Bandwidth = m.From, m.To, cmp.Or(request.GetBandwidth(), f.request(s, m, o).GetBandwidth())
		return full
	}
	t := f.newTrials(s, o)
	moving := t.state.Router(router)
	moving.Dataplane = cmp.Or(request.GetDataplane(), moving.Dataplane)
	for {
		ranking, err := place.Rank(t.state, router, t.options)
		if err != nil {
			return err
		}
		if len(ranking.Candidates) == 0 {
			return &model.BlockedError{Goal: fmt.Sprint("migrate ", router), Routers: []model.Blocked{{Router: router, Rejected: ranking.Rejected}}}
		}
		best := model.Move{Router: router, From: s.routers[router].GetHost(), To: ranking.Candidates[0].Host}
		if passed, err := f.try(ctx, t, []model.Move{best}, complete); err != nil {
			return err
		} else if passed {
			return migrate(ranking, complete(best))
		}
	}
}
