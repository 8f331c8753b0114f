package agent

import (
	"context"
	"path"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/peer"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	oldreflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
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
	pb.AgentService_GetFacts_FullMethodName:       everyone,
	pb.AgentService_ListRouters_FullMethodName:    everyone,
	pb.AgentService_ListRoutes_FullMethodName:     everyone,
	pb.AgentService_ListImages_FullMethodName:     everyone,
	pb.AgentService_ListMigrations_FullMethodName: everyone,
	pb.AgentService_WatchMigration_FullMethodName: everyone,
	pb.WatchService_WatchRoutes_FullMethodName:    everyone,

	healthpb.Health_Check_FullMethodName:                                 everyone,
	healthpb.Health_List_FullMethodName:                                  everyone,
	healthpb.Health_Watch_FullMethodName:                                 everyone,
	reflectionpb.ServerReflection_ServerReflectionInfo_FullMethodName:    everyone,
	oldreflectionpb.ServerReflection_ServerReflectionInfo_FullMethodName: everyone,

	pb.AgentService_Apply_FullMethodName:            operators,
	pb.AgentService_CordonHost_FullMethodName:       operators,
	pb.AgentService_UncordonHost_FullMethodName:     operators,
	pb.AgentService_DeleteRouter_FullMethodName:     operators,
	pb.AgentService_DeleteCable_FullMethodName:      operators,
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
	pb.PeerService_ReadRouter_FullMethodName:         agents,
	pb.PeerService_GetOutcome_FullMethodName:         agents,
}

// caller is who makes a call, and from where.
type caller struct {
	pki.Identity
	from string
}

type callerKey struct{}

func callerOf(ctx context.Context) caller {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c
}

// seesSecrets reports whether the caller could read the routers' files anyway.
func (c caller) seesSecrets() bool { return c.Role == root || c.Role == pki.Operator }

func localCaller(context.Context) (caller, error) {
	return caller{pki.Identity{Name: "root", Role: root}, "socket"}, nil
}

func certifiedCaller(ctx context.Context) (c caller, err error) {
	p, _ := peer.FromContext(ctx)
	c.from = p.Addr.String()
	info, ok := p.AuthInfo.(credentials.TLSInfo)
	if !ok || len(info.State.VerifiedChains) == 0 {
		return c, status.Error(codes.Unauthenticated, "a client certificate is needed")
	}
	if c.Identity, err = pki.Identify(info.State.VerifiedChains[0][0]); err != nil {
		return c, status.Error(codes.Unauthenticated, err.Error())
	}
	// A connection can outlive the certificate that opened it.
	if time.Now().After(pki.Expiry(info.State.VerifiedChains)) {
		return c, status.Errorf(codes.Unauthenticated, "the certificate of %s has expired", c.Name)
	}
	return c, nil
}

func (a *agent) permit(c caller, method string) error {
	switch {
	case c.Role == root:
		return nil
	case !slices.Contains(rules[method], c.Role):
		return status.Errorf(codes.PermissionDenied, "%s has the role %s, which may not call %s", c.Name, c.Role, path.Base(method))
	case c.Role == pki.Agent && a.checkPeer(c.Name) != nil:
		return status.Errorf(codes.PermissionDenied, "%s is not among the peers of %s; add it to that agent's configuration", c.Name, a.config.Name)
	}
	return nil
}

// guard holds every call to the rules, and puts it in the audit log.
func (a *agent) guard(identify func(context.Context) (caller, error)) []grpc.ServerOption {
	admit := func(ctx context.Context, method string) (context.Context, *trail, error) {
		c, err := identify(ctx)
		if err == nil {
			err = a.permit(c, method)
		}
		return context.WithValue(ctx, callerKey{}, c), newTrail(a.audit, c, method), err
	}
	return []grpc.ServerOption{
		grpc.UnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			ctx, trail, err := admit(ctx, info.FullMethod)
			if trail.note(request); err != nil {
				return nil, trail.refuse(err)
			}
			trail.start()
			response, err := handle(ctx, request)
			trail.note(response)
			a.logStep(info.FullMethod, trail.entry, err)
			return response, trail.end(err)
		}),
		grpc.StreamInterceptor(func(service any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			ctx, trail, err := admit(stream.Context(), info.FullMethod)
			if trail.entry.Migration = migrationOf(ctx); err != nil {
				return trail.refuse(err)
			}
			trailed := &trailedStream{ServerStream: stream, ctx: ctx, trail: trail}
			return trailed.end(handle(service, trailed))
		}),
	}
}
