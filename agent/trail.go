package agent

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"path"
	"slices"
	"strings"
	"sync"
	"unicode"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/audit"
	"github.com/vroom-net/vroom/internal/pki"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// trail is what one call leaves in the audit log.
type trail struct {
	log   *audit.Log
	entry audit.Entry
}

func newTrail(log *audit.Log, c caller, method string) *trail {
	return &trail{log, audit.Entry{
		Caller: c.Name, Role: string(c.Role), From: c.from, Call: path.Base(method), ReadOnly: slices.Contains(rules[method], pki.Viewer),
	}}
}

// note takes from a message the names of what it is about, and nothing else.
func (t *trail) note(message any) {
	e := &t.entry
	switch m := message.(type) {
	case *pb.ApplyRequest:
		for _, spec := range m.GetRouters() {
			e.Routers = append(e.Routers, spec.GetName())
		}
		e.DryRun = m.GetDryRun()
	case *pb.ExecRequest:
		e.Routers = []string{cmp.Or(m.GetStart().GetRouter(), m.GetAttach().GetRouter())}
	case *pb.PutImageRequest:
		e.Image = m.GetDigest()
	case *pb.MigrateRequest:
		e.Routers, e.To, e.DryRun = []string{m.GetRouter()}, m.GetTo(), m.GetDryRun()
	case *pb.MigrateResponse:
		e.Migration = m.GetMigration().GetId()
	case interface{ GetHandover() *pb.Handover }:
		e.Routers, e.Migration = []string{m.GetHandover().GetSpec().GetName()}, m.GetHandover().GetMigration()
	case interface{ GetHolder() string }:
		e.Holder = holderOf(m)
	case interface{ GetId() string }:
		e.Migration = m.GetId()
	case interface{ GetMigration() string }:
		e.Migration = m.GetMigration()
	case interface{ GetRouter() string }:
		e.Routers = []string{m.GetRouter()}
	}
}

func (t *trail) record(outcome string) {
	t.entry.Outcome = outcome
	t.log.Record(t.entry)
}

func (t *trail) refuse(err error) error {
	t.entry.Reason = status.Convert(err).Message()
	t.record(audit.Refused)
	return err
}

// start leaves out the many steps of a migration, which its source has on record.
func (t *trail) start() {
	if !t.entry.ReadOnly && t.entry.Role != string(pki.Agent) {
		t.record(audit.Started)
	}
}

func (t *trail) end(err error) error {
	s, ok := status.FromError(err)
	if !ok {
		s = status.FromContextError(err)
	}
	t.record(snakeCase(s.Code().String()))
	return err
}

func snakeCase(name string) string {
	var words strings.Builder
	for i, letter := range name {
		if i > 0 && unicode.IsUpper(letter) && unicode.IsLower(rune(name[i-1])) {
			words.WriteByte('_')
		}
		words.WriteRune(unicode.ToLower(letter))
	}
	return words.String()
}

// trailedStream starts the trail with the first message, which says what the
// call is about.
type trailedStream struct {
	grpc.ServerStream
	ctx context.Context

	// A handler may leave a goroutine behind that still receives.
	mu    sync.Mutex
	trail *trail
	begun bool
}

func (s *trailedStream) Context() context.Context { return s.ctx }

func (s *trailedStream) RecvMsg(message any) error {
	err := s.ServerStream.RecvMsg(message)
	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && !s.begun {
		s.begun = true
		s.trail.note(message)
		s.trail.start()
	}
	return err
}

func (s *trailedStream) end(err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.begun = true
	return s.trail.end(err)
}

// trailedHandshakes records those who are turned away before they make a call.
type trailedHandshakes struct {
	credentials.TransportCredentials
	log *audit.Log
}

func (h trailedHandshakes) ServerHandshake(raw net.Conn) (net.Conn, credentials.AuthInfo, error) {
	conn, info, err := h.TransportCredentials.ServerHandshake(raw)
	if err != nil && !errors.Is(err, io.EOF) { // a check that the port is open
		e := audit.Entry{From: raw.RemoteAddr().String(), Call: "handshake", Outcome: audit.Refused, Reason: err.Error()}
		if invalid, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
			e.Reason = "unverified " + invalid.UnverifiedCertificates[0].Subject.String() + ": " + invalid.Err.Error()
		}
		h.log.Record(e)
	}
	return conn, info, err
}
