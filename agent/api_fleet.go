package agent

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/internal/cordon"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const longestReason = 256

var holderName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

func (s agentService) GetFacts(ctx context.Context, _ *pb.GetFactsRequest) (*pb.GetFactsResponse, error) {
	// The cordons are read before the burdens, and the routers before their
	// migrations. So what seems cordoned and empty is.
	host, err := s.GetHost(ctx, nil)
	if err != nil {
		return nil, err
	}
	facts, err := s.host.Facts(ctx)
	if err != nil {
		return nil, err
	}
	listed, err := s.ListRouters(ctx, nil)
	facts.Host, facts.Routers, facts.Counted = host.GetHost(), listed.GetRouters(), timestamppb.Now()
	facts.Burdens = append(facts.Burdens, s.migrations.burdens()...)
	return &pb.GetFactsResponse{Facts: facts}, err
}

// burdens are the migrations that other hosts still need this one for.
func (ms *migrations) burdens() (burdens []*pb.Burden) {
	ms.mu.Lock()
	defer ms.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(ms.open)) {
		if e := ms.open[id].Entry(); !e.Closed && !e.Request.GetDryRun() {
			burdens = append(burdens, &pb.Burden{
				Kind: "migration", Name: id,
				Description: fmt.Sprintf("migration %s of %s to %s, which is not settled", id, e.Record.GetRouter(), e.Record.GetTo()),
			})
		}
	}
	return burdens
}

func holderOf(request interface{ GetHolder() string }) string {
	return cmp.Or(request.GetHolder(), cordon.Operator)
}

func (s agentService) CordonHost(ctx context.Context, request *pb.CordonHostRequest) (*pb.CordonHostResponse, error) {
	holder, reason := holderOf(request), strings.TrimSpace(request.GetReason())
	switch {
	case !holderName.MatchString(holder):
		return nil, status.Errorf(codes.InvalidArgument, "a cordon's holder is up to 63 letters, digits, dots, dashes and underscores, not %q", holder)
	case len(reason) > longestReason || strings.ContainsFunc(reason, unicode.IsControl):
		return nil, status.Errorf(codes.InvalidArgument, "a cordon's reason is one line of up to %d bytes", longestReason)
	}
	changed, err := s.host.Cordon(&pb.Cordon{Holder: holder, Reason: reason, By: callerOf(ctx).Name, Since: timestamppb.Now()})
	return &pb.CordonHostResponse{Changed: changed, Cordons: s.host.Cordons()}, err
}

func (s agentService) UncordonHost(_ context.Context, request *pb.UncordonHostRequest) (*pb.UncordonHostResponse, error) {
	changed, err := s.host.Uncordon(holderOf(request))
	return &pb.UncordonHostResponse{Changed: changed, Cordons: s.host.Cordons()}, err
}
