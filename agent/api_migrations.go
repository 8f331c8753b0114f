package agent

import (
	"cmp"
	"context"
	"crypto/rand"
	"strconv"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/vroom-net/vroom/agent/internal/router"
	"github.com/vroom-net/vroom/migrate"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// newID is short enough to type, and sorts by time.
func newID() string {
	return strconv.FormatInt(time.Now().Unix(), 36) + "-" + strings.ToLower(rand.Text()[:5])
}

func (s agentService) Migrate(_ context.Context, request *pb.MigrateRequest) (*pb.MigrateResponse, error) {
	r, err := s.host.Router(request.GetRouter())
	if err != nil {
		return nil, err
	}
	spec := r.Spec()
	record := &pb.Migration{
		Id: newID(), Router: spec.GetName(), From: s.config.Name, To: cmp.Or(request.GetTo(), s.config.Name),
		Dataplane: cmp.Or(request.GetDataplane(), spec.GetDataplane()), Result: pb.Result_RESULT_RUNNING, Started: timestamppb.Now(),
	}
	source, err := r.Depart(record.GetId(), record.GetTo())
	if err != nil {
		return nil, err
	}
	entry := migrate.Entry{Record: record, Request: request}
	if err = s.checkMigration(request, record, spec); err == nil {
		err = s.Write(entry)
	}
	if err != nil {
		source.End()
		return nil, err
	}
	begun, _ := s.migrations.run(entry, source, true).Watch()
	return &pb.MigrateResponse{Migration: begun}, nil
}

func (s agentService) checkMigration(request *pb.MigrateRequest, record *pb.Migration, spec *pb.RouterSpec) error {
	if err := s.checkPeer(record.GetTo()); err != nil {
		return err
	}
	if err := cmp.Or(router.CheckDataplane(record.GetDataplane()), migrate.Entry{Record: record, Request: request}.CheckPauses(spec)); err != nil {
		return status.Error(codes.InvalidArgument, err.Error())
	}
	switch {
	case request.GetFrom() != "" && request.GetFrom() != s.config.Name:
		return status.Errorf(codes.FailedPrecondition, "%s is on %s, not on %s", spec.GetName(), s.config.Name, request.GetFrom())
	case request.GetMaxFreeze() != nil && request.GetMaxFreeze().AsDuration() <= 0:
		return status.Error(codes.InvalidArgument, "the longest freeze must be above zero")
	case record.GetTo() == s.config.Name && record.GetDataplane() == spec.GetDataplane():
		return status.Errorf(codes.InvalidArgument, "%s is already on %s", spec.GetName(), s.config.Name)
	}
	return s.migrations.checkRevoked(record)
}

func (s agentService) WatchMigration(request *pb.WatchMigrationRequest, stream pb.AgentService_WatchMigrationServer) error {
	o, running := s.migrations.find(request.GetId())
	if !running {
		entry, err := s.migrations.ended(request.GetId())
		if err != nil {
			return err
		}
		return stream.Send(&pb.WatchMigrationResponse{Migration: entry.Record})
	}
	for {
		record, changed := o.Watch()
		if err := stream.Send(&pb.WatchMigrationResponse{Migration: record}); err != nil || record.GetResult() != pb.Result_RESULT_RUNNING {
			return err
		}
		select {
		case <-changed:
		case <-stream.Context().Done():
			return stream.Context().Err()
		}
	}
}

func (s agentService) ResumeMigration(_ context.Context, request *pb.ResumeMigrationRequest) (*pb.ResumeMigrationResponse, error) {
	return &pb.ResumeMigrationResponse{}, s.migrations.control(request.GetId(), (*migrate.Migration).Resume)
}

func (s agentService) AbortMigration(_ context.Context, request *pb.AbortMigrationRequest) (*pb.AbortMigrationResponse, error) {
	return &pb.AbortMigrationResponse{}, s.migrations.control(request.GetId(), (*migrate.Migration).Abort)
}

func (s agentService) ListMigrations(context.Context, *pb.ListMigrationsRequest) (*pb.ListMigrationsResponse, error) {
	records, err := s.migrations.list()
	return &pb.ListMigrationsResponse{Migrations: records}, err
}
