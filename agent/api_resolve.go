package agent

import (
	"context"
	"fmt"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func (s agentService) ResolveMigration(ctx context.Context, request *pb.ResolveMigrationRequest) (*pb.ResolveMigrationResponse, error) {
	var standing *pb.Standing
	arrival, err := s.host.Arrival(request.GetId())
	if err == nil {
		standing, err = resolveOnTarget(ctx, arrival, request)
	} else {
		standing, err = s.resolveOnSource(ctx, request)
	}
	return &pb.ResolveMigrationResponse{Standing: standing}, err
}

func resolveOnTarget(ctx context.Context, arrival *router.Arrival, request *pb.ResolveMigrationRequest) (_ *pb.Standing, err error) {
	switch news := request.GetNews().(type) {
	case *pb.ResolveMigrationRequest_Lost:
		err = arrival.Force(ctx, news.Lost)
	case *pb.ResolveMigrationRequest_Outcome:
		err = arrival.Hear(news.Outcome)
	}
	if err != nil {
		return nil, err
	}
	return arrival.Standing()
}

func (s agentService) resolveOnSource(ctx context.Context, request *pb.ResolveMigrationRequest) (*pb.Standing, error) {
	id := request.GetId()
	entry, err := s.migrations.entry(id)
	if lost := request.GetLost(); err == nil && lost != "" {
		if err = s.loseTarget(ctx, entry, lost); err == nil {
			entry, err = s.migrations.entry(id)
		}
	}
	if err != nil {
		return nil, err
	}
	r := entry.Record
	standing := &pb.Standing{Host: s.config.Name, Router: r.GetRouter(), From: r.GetFrom(), To: r.GetTo(), Outcome: entry.Outcome()}
	switch {
	case s.host.Doubting(id) != nil:
		standing.Outcome, standing.Awaited = pb.Outcome_OUTCOME_IN_DOUBT, r.GetTo()
		standing.Account = fmt.Sprintf("had not committed when it went down, and starts %s unless %s has been told to run it", r.GetRouter(), r.GetTo())
	case entry.Closed && entry.Committed:
		standing.Account = "has committed and finished"
	case entry.Committed:
		standing.Awaited, standing.Account = r.GetTo(), fmt.Sprintf("has committed, and keeps trying to finish with %s", r.GetTo())
	case entry.Revoked:
		standing.Account = fmt.Sprintf("has taken %s back, since %s was declared lost", r.GetRouter(), r.GetTo())
	case standing.GetOutcome() == pb.Outcome_OUTCOME_UNDECIDED:
		standing.Account = "has not committed yet"
	default:
		standing.Account = "has not committed, and never will"
	}
	return standing, nil
}

// loseTarget keeps the router on this host.
func (s agentService) loseTarget(ctx context.Context, entry migrate.Entry, lost string) error {
	id := entry.Record.GetId()
	if lost != entry.Record.GetTo() || entry.InPlace() {
		return status.Errorf(codes.InvalidArgument, "%s is not the other host of migration %s", lost, id)
	}
	if r := s.host.Doubting(id); r != nil {
		if err := r.Keep(ctx, lost); err != nil {
			return err
		}
	}
	o, open := s.migrations.find(id)
	switch {
	case !open && entry.Committed:
		return status.Errorf(codes.FailedPrecondition, "migration %s is done; %s starts when %s does, or erase that host's state and apply it anew", id, entry.Record.GetRouter(), lost)
	case !open:
		return nil
	case entry.Committed && !entry.Removing:
		if err := o.source.CheckTargetLost(ctx, entry); err != nil {
			return err
		}
	}
	if err := o.Revoke(); err != nil {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	for {
		record, changed := o.Watch()
		if result := record.GetResult(); result != pb.Result_RESULT_RUNNING && result != pb.Result_RESULT_UNFINISHED {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
