package agent

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/pki"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// root is the role of a caller on the socket, who may do anything.
const root pki.Role = "root"

var (
	everyone  = []pki.Role{pki.Viewer, pki.Operator, pki.Agent}
	operators = []pki.Role{pki.Operator}
	agents    = []pki.Role{pki.Agent}
)

// rules say who may make each call. One that is not listed is refused.
var rules = map[string][]pki.Role{
	pb.AgentService_GetHost_FullMethodName:        everyone,
	pb.AgentService_ListRouters_FullMethodName:    everyone,
	pb.AgentService_ListRoutes_FullMethodName:     everyone,
	pb.AgentService_ListImages_FullMethodName:     everyone,
	pb.AgentService_ListMigrations_FullMethodName: everyone,
	pb.AgentService_WatchMigration_FullMethodName: everyone,

	pb.AgentService_Apply_FullMethodName:            operators,
	pb.AgentService_DeleteRouter_FullMethodName:     operators,
	pb.AgentService_Exec_FullMethodName:             operators,
	pb.AgentService_Logs_FullMethodName:             operators, // a log may quote a password
	pb.AgentService_Migrate_FullMethodName:          operators,
	pb.AgentService_ResumeMigration_FullMethodName:  operators,
	pb.AgentService_AbortMigration_FullMethodName:   operators,
	pb.AgentService_ResolveMigration_FullMethodName: operators,
	pb.AgentService_PutImage_FullMethodName:         {pki.Operator, pki.Agent},

	pb.PeerService_Inspect_FullMethodName:            agents,
	pb.PeerService_Prepare_FullMethodName:            agents,
	pb.PeerService_StreamState_FullMethodName:        agents,
	pb.PeerService_SendCheckpoint_FullMethodName:     agents,
	pb.PeerService_Ready_FullMethodName:              agents,
	pb.PeerService_Restore_FullMethodName:            agents,
	pb.PeerService_Commit_FullMethodName:             agents,
	pb.PeerService_VerifyClone_FullMethodName:        agents,
	pb.PeerService_OpenLinks_FullMethodName:          agents,
	pb.PeerService_StepLink_FullMethodName:           agents,
	pb.PeerService_TakePort_FullMethodName:           agents,
	pb.PeerService_Finish_FullMethodName:             agents,
	pb.PeerService_Discard_FullMethodName:            agents,
	pb.PeerService_Repoint_FullMethodName:            agents,
	pb.PeerService_WatchEnds_FullMethodName:          agents,
	pb.PeerService_CompareGenerations_FullMethodName: agents,
	pb.PeerService_GetOutcome_FullMethodName:         agents,
}

func localCaller(context.Context) (pki.Identity, error) {
	return pki.Identity{Name: "root", Role: root}, nil
}

func certifiedCaller(ctx context.Context) (pki.Identity, error) {
	p, _ := peer.FromContext(ctx)
	info, ok := p.AuthInfo.(credentials.TLSInfo)
	if !ok || len(info.State.VerifiedChains) == 0 {
		return pki.Identity{}, status.Error(codes.Unauthenticated, "a client certificate is needed")
	}
	identity, err := pki.Identify(info.State.VerifiedChains[0][0])
	if err != nil {
		return identity, status.Error(codes.Unauthenticated, err.Error())
	}
	return identity, nil
}

// guard holds every call to the rules.
func (a *agent) guard(identify func(context.Context) (pki.Identity, error)) []grpc.ServerOption {
	check := func(ctx context.Context, method string) error {
		caller, err := identify(ctx)
		if err != nil || caller.Role == root || slices.Contains(rules[method], caller.Role) {
			return err
		}
		return status.Errorf(codes.PermissionDenied, "%s has the role %s, which may not call %s", caller.Name, caller.Role, method)
	}
	return []grpc.ServerOption{
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			if err := check(ctx, info.FullMethod); err != nil {
				return nil, err
			}
			return handle(ctx, request)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			if err := check(stream.Context(), info.FullMethod); err != nil {
				return err
			}
			return handle(service, stream)
		}),
	}
}
